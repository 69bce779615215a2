"""An experiment's results as a table of `unit`, `arm`, `searches` and `clicks`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from noisyrank import InputError
from noisyrank_analysis._experiments.units import MOST_ARMS, Units
from noisyrank_connectors._base import canonical
from noisyrank_connectors._tables import Chunk, Frame, ReadOptions, Table, open_table

UNIT_COLUMNS = ("unit", "arm", "searches", "clicks")
_STRAY = 0.01
"""With no split given, an arm with no more than this part of the units is a logging fault."""


def arm_name(text: str) -> str:
    """Arm 1 is arm 1.0, as spreadsheets and pandas may write it."""
    whole, point, zeros = canonical(text).replace(",", ".").partition(".")
    return whole if point and whole.isdigit() and not zeros.strip("0") else canonical(text)


def checked_split(split: Mapping[str, float], control: str) -> dict[str, float]:
    given = {arm_name(arm): weight for arm, weight in split.items()}
    if given and control not in given:
        raise InputError(f"--split has no arm {control}: say which is the control with --control")
    is_sound = len(given) > 1 and any(given.values()) and all(0 <= w < 1e12 for w in given.values())
    if given and not is_sound:
        raise InputError("--split must give two or more arms a weight of 0 or more, and not all 0")
    return given


def require_columns(table: Table, names: Mapping[str, str]) -> None:
    for role, name in names.items():
        if name not in table:
            try:
                table.position(name)
            except InputError as error:
                raise InputError(f"{error} (name another with --column {role}=NAME)") from None


def read_units(
    path: str | Path | Frame,
    split: Mapping[str, float],
    control: str,
    options: ReadOptions,
    renamed: Mapping[str, str],
) -> tuple[Units, dict[str, float]]:
    """The sums by unit, and each arm's weight: `split`, or else even over the arms found."""
    if len(split) > 20:
        raise InputError("the limit is 20 arms")
    names = {role: renamed.get(role, role) for role in UNIT_COLUMNS}
    units = Units([*(split or dict.fromkeys([control, "treatment"]))], ["searches", "clicks"])
    known, strange = len(units.arms), ""
    options = replace(options, float_ids=options.float_ids or "keep")
    with open_table(path, [names["unit"], names["arm"]], options) as table:
        require_columns(table, names)
        for chunk in table:
            arms = _arms(chunk, names["arm"], units.arms)
            if not strange and max(arms) >= known:
                strange = table.place(chunk.lines[int(np.argmax(np.array(arms) >= known))])
            _add(chunk, names, arms, units)
    sizes = units.sizes()
    if not (any(sizes.values()) or units.crossed):
        raise InputError(f"{table.name} has a header but no rows")
    if strange and not sizes[control]:
        found = ", ".join(arm[:40] or "a blank" for arm in units.arms[known:])
        raise InputError(
            f"{strange}: arm is not one of {', '.join(units.arms[:known])}, and no row is of "
            f"{control}. The arms found are {found}: say which is the control with --control"
        )
    large = [arm for arm, size in sizes.items() if arm and size > _STRAY * sum(sizes.values())]
    usual = control == "control" and (sizes.get("treatment") or set(large) <= {control})
    return units, dict(split) or dict.fromkeys([control, *(["treatment"] if usual else large)], 1.0)


def _arms(chunk: Chunk, column: str, arms: list[str]) -> list[int]:
    """Each row's arm. New ones are added to `arms`, and the last place takes any too many."""
    texts = chunk.texts(column)
    names = {text: arm_name(text) for text in dict.fromkeys(texts)}
    arms += [name for name in dict.fromkeys(names.values()) if name not in arms]
    del arms[MOST_ARMS:]
    number = {text: arms.index(n) if n in arms else MOST_ARMS - 1 for text, n in names.items()}
    return [number[text] for text in texts]


def _add(chunk: Chunk, names: Mapping[str, str], arms: list[int], units: Units) -> None:
    ids = chunk.ids(names["unit"])
    chunk.flag([not name for name in ids], f"{names['unit']} is blank")
    counts = {role: chunk.numbers(names[role], required=True) for role in units.columns}
    for role, values in counts.items():
        wrong = (values < 0) | (values % 1 != 0) | (values > 2**24)
        chunk.flag(wrong, f"{names[role]} must be a whole number from 0 to {2**24:,}")
    chunk.flag((counts["searches"] == 0) & (counts["clicks"] > 0), "it has clicks, but no searches")
    chunk.check()
    units.add(ids, arms, counts)
