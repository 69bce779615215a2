"""Names and ids, in the form that they are stored in."""

import re
import unicodedata
from collections.abc import Sequence

from noisyrank import InputError

MAX_ID_BYTES = 768
"""OpenSearch's 512, and room for an index's name in front."""


def canonical(name: str) -> str:
    """A name with letter case and stray spaces removed, as attributes and groups are stored."""
    parts = unicodedata.normalize("NFC", name.casefold()).split(":")
    return ":".join(" ".join(part.split()) for part in parts)


def check_collection(name: str) -> str:
    if not re.fullmatch(r"[\w.+-]{1,255}", name):
        raise InputError(f"{name!r} cannot name a collection: use letters, digits and . _ + -")
    return name


def id_problem(name: str) -> str | None:
    """Why `name` cannot be a document's id, if it cannot."""
    if not name:
        return "the id is blank"
    if "\0" in name:
        return "the id holds a NUL character"
    try:
        too_long = len(name.encode()) > MAX_ID_BYTES
    except UnicodeEncodeError:
        return "the id is not valid Unicode"
    return f"the id is longer than {MAX_ID_BYTES} bytes" if too_long else None


def id_problems(ids: Sequence[str]) -> dict[int, str]:
    """`id_problem` for each row that has one."""
    joined = "".join(ids)
    short = max(map(len, ids), default=0) <= MAX_ID_BYTES
    if short and all(ids) and joined.isascii() and "\0" not in joined:
        return {}
    return {row: problem for row, name in enumerate(ids) if (problem := id_problem(name))}


def in_source(field: str) -> str:
    """A dynamic mapping gives each text a `.keyword`, which the document itself does not have."""
    return field.removesuffix(".keyword")


def could_be_confused(document: str, person: str) -> bool:
    """Where documents and people are both numbered, one's id may also be another person's."""
    return document != person and document.isdigit() and person.isdigit()
