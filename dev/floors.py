"""Prints the oldest version of each dependency that pyproject.toml allows, as constraints."""

import re
import tomllib

from dev.processes import ROOT


def floors() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lists = [project["dependencies"], *project["optional-dependencies"].values()]
    found = (re.match(r"([\w-]+)(?:\[.*])?>=([\d.]+)", each) for names in lists for each in names)
    return sorted({f"{match[1]}=={match[2]}" for match in found if match})


if __name__ == "__main__":
    print(*floors(), sep="\n")
