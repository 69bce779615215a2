"""What a generation was made by. It is stored beside the manifest, which every search reads."""

from typing import Any

import msgspec

from noisyrank_connectors._base import StoreError


class Recipe(msgspec.Struct, frozen=True, kw_only=True):
    version: int = 1
    sources: dict[str, dict[str, Any]]
    """Each attribute's settings, with a file's SHA-256 in place of its path."""
    opt_out: str | None = None
    keys: list[str] = []
    """The fields that a document's key is made of."""
    person_field: str | None = None
    index: str | None = None
    """The index that it was read from, if it was."""
    files: dict[str, str] = {}
    """The name of the file that has each of those digests."""
    factors: dict[str, tuple[float, ...]] = {}
    """What was fitted to the population, so that later documents can be judged alone."""

    @property
    def is_keyed_by_index(self) -> bool:
        return len(self.keys) > 1

    @property
    def answer_fields(self) -> list[str]:
        """Those in which people declare or refuse."""
        declared = (source.get("declared") for source in self.sources.values())
        return list(filter(None, [self.opt_out, *declared]))

    def differences(self, other: "Recipe") -> list[str]:
        """What `other` would read in another way. It may have fewer attributes."""
        changed = [
            f"the source of {name}"
            for name, source in other.sources.items()
            if _normal(source) != _normal(self.sources.get(name))
        ]
        if other.opt_out != self.opt_out:
            changed.append("the opt-out field")
        if (other.keys, other.person_field) != (self.keys, self.person_field):
            changed.append("the documents' key")
        return changed


def read_recipe(stored: bytes) -> Recipe | None:
    """None if it is damaged, which only costs a new load."""
    try:
        if (version := msgspec.json.decode(stored)["version"]) != 1:
            raise StoreError(f"a generation's recipe has version {version}: upgrade noisyrank")
        return msgspec.json.decode(stored, type=Recipe)
    except (msgspec.DecodeError, KeyError, TypeError):
        return None


def _normal(settings: object) -> bytes:
    return msgspec.json.encode(settings, order="sorted")
