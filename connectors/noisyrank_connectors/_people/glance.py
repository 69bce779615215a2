"""Tells from a record's bytes that it cannot name any of some ids. Parsing is ten times slower."""

import string
from collections.abc import Iterable

_IN_A_WORD = f"{string.ascii_letters}{string.digits}_.@-".encode()
_SPACED = bytes(byte if byte in _IN_A_WORD else ord(" ") for byte in range(256))


class Glance:
    def __init__(self, ids: Iterable[str]) -> None:
        """Each id is looked for by its longest word. One with no word could be anywhere."""
        self._words = {max(_words(name.encode()), key=len, default=b"") for name in ids}

    def may_name_one(self, source: bytes) -> bool:
        unquoted = source.replace(b'\\"', b" ")
        if b"\\" in unquoted or b"" in self._words:  # An escape can hide or split a word.
            return True
        return not self._words.isdisjoint(_words(unquoted))


def _words(text: bytes) -> list[bytes]:
    return text.translate(_SPACED).split()
