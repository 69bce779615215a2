"""Finds a document's key, such as a surname or a ZIP code, among a lookup table's."""

import re
import unicodedata
from collections.abc import Iterator, Mapping

from noisyrank_connectors._base import canonical
from noisyrank_connectors._tables import BLANKS, whole_numbers

NOT_FOUND, IN_PARTS, ANOTHER_NAME = -1, -2, -3
OTHER_NAMES = "all other names"
_REMEMBERED, _MOST_WORDS = 200_000, 8
_SUFFIX = re.compile(r"([ ,]+(jr|sr|ii|iii|iv|esq|ph\.?d|m\.?d)\.?)+$")
_PARTICLES = {
    *[
        "al",
        "bin",
        "da",
        "das",
        "de",
        "del",
        "della",
        "den",
        "der",
        "di",
        "do",
        "dos",
        "du",
        "el",
        "la",
        "las",
        "le",
        "los",
        "mc",
        "st",
        "van",
        "von",
    ]
}
"""Alone, some of these are names from quite another part of the world."""
_UNDOTTED = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ı": "i", "æ": "ae", "œ": "oe"})
_TYPESET = str.maketrans("‘’ʼ“”‐–—", "'''\"\"---")
_ZIP_PLUS_FOUR = re.compile(r"(\d{3,5})[- ]\d{4}")
_CENSUS_PREFIX = "zcta5 "


class Keys:
    """A key matches exactly if it can, but for letter case.

    Otherwise a code matches by its value, whatever a spreadsheet has done to its zeros. A name
    matches as a census would spell it: whole, or else in parts.
    """

    def __init__(self, rows: Mapping[str, int]) -> None:
        """`rows` has each key's row, under its `exact_form`."""
        self._rows = rows
        self._names, self._codes = dict[str, int](), dict[str, int]()
        for key, row in rows.items():
            if key.isascii() and key.isalpha():
                continue  # It is its own plain spelling, which wins.
            if code := next(whole_numbers(key.removeprefix(_CENSUS_PREFIX)), None):
                # Two codes that differ only by their zeros can be told apart only exactly.
                self._codes[code] = NOT_FOUND if code in self._codes else row
            elif plain := "".join(_words(key)):
                self._names.setdefault(plain, row)
        self._has_zip_codes = all(len(code) <= 5 for code in self._codes)
        self._found: dict[str, int] = {}
        self.parts: dict[str, list[int]] = {}
        """The rows of each text that was last found `IN_PARTS`."""

    def find_all(self, texts: list[str]) -> list[int]:
        """Each one's row, or else one of the three marks."""
        if len(self._found) > _REMEMBERED:
            self._found, self.parts = {}, {}
        found = self._found
        found.update((text, self._find(text)) for text in set(texts).difference(found))
        return list(map(found.__getitem__, texts))

    def _find(self, text: str) -> int:
        key = exact_form(text)
        if key in self._rows:
            return self._rows[key]
        if codes := list(self._as_codes(key)):
            return next((self._codes[code] for code in codes if code in self._codes), NOT_FOUND)
        words = _words(_SUFFIX.sub("", key))[:_MOST_WORDS]
        if (row := self._row(words)) is not None:
            return row
        if parts := list(self._parts(words)):
            self.parts[text] = parts
            return IN_PARTS
        is_name = key not in (*BLANKS, "nan", "unknown") and any(len(word) > 1 for word in words)
        return ANOTHER_NAME if is_name and OTHER_NAMES in self._rows else NOT_FOUND

    def _row(self, words: list[str]) -> int | None:
        name = "".join(words)
        return self._rows.get(name, self._names.get(name))

    def _parts(self, words: list[str]) -> Iterator[int]:
        """The longest runs of words that are names, as in De La Cruz García."""
        start = 0
        while start < len(words):
            for stop in range(len(words), start, -1):
                run = words[start:stop]
                if not _PARTICLES.issuperset(run) and (row := self._row(run)) is not None:
                    yield row
                    break
            start = stop

    def _as_codes(self, key: str) -> Iterator[str]:
        if zip_code := _ZIP_PLUS_FOUR.fullmatch(key):
            yield from whole_numbers(zip_code[1] if self._has_zip_codes else re.sub(r"\D", "", key))
        for code in whole_numbers(key):
            yield code
            if self._has_zip_codes and 7 <= len(code) <= 9:  # ZIP+4, with no hyphen.
                yield code[:-4]


def exact_form(text: str) -> str:
    if text.isascii() and text.isalnum():
        return text.lower()
    return canonical(unicodedata.normalize("NFKC", text).translate(_TYPESET))


def _words(key: str) -> list[str]:
    """Without accents, apostrophes or initials: "Paul A." is not Paula. But "A. J." is AJ."""
    if not key.isascii():
        key = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", key.translate(_UNDOTTED)))
    words = re.findall(r'[^-.,/()" ]+', re.sub("['`´]", "", key))
    names = [word for word in words if not (len(word) == 1 and "a" <= word <= "z")]
    return names or (["".join(words)] if len(words) > 1 else [])
