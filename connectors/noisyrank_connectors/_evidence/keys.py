"""Finds a document's key, such as a surname or a ZIP code, among a lookup table's."""

import re
import unicodedata
from collections.abc import Iterator, Mapping

from noisyrank_connectors._base import canonical
from noisyrank_connectors._tables import whole_numbers

NOT_FOUND = -1
_REMEMBERED = 200_000
_SUFFIX = re.compile(r"[ ,]+(jr|sr|ii|iii|iv|esq|phd|md)\.?$")
_UNDOTTED = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ı": "i", "æ": "ae", "œ": "oe"})
_TYPESET = str.maketrans("‘’ʼ“”‐–—", "'''\"\"---")
_ZIP_PLUS_FOUR = re.compile(r"(\d{3,5})[- ]\d{4}")
_CENSUS_PREFIX = "zcta5 "


class Keys:
    """A key matches exactly if it can, but for letter case.

    Otherwise a name matches as a census would spell it, and a code by its value, whatever a
    spreadsheet has done to its zeros.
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
            elif plain := _plain(key):
                self._names.setdefault(plain, row)
        self._has_zip_codes = all(len(code) <= 5 for code in self._codes)
        self._found: dict[str, int] = {}

    def find_all(self, texts: list[str]) -> list[int]:
        if len(self._found) > _REMEMBERED:
            self._found = {}
        found = self._found
        found.update((text, self._find(text)) for text in set(texts).difference(found))
        return list(map(found.__getitem__, texts))

    def _find(self, text: str) -> int:
        key = exact_form(text)
        if key in self._rows:
            return self._rows[key]
        if codes := list(self._as_codes(key)):
            return next((self._codes[code] for code in codes if code in self._codes), NOT_FOUND)
        for name in (_plain(key), _plain(_SUFFIX.sub("", key))):
            if (row := self._rows.get(name, self._names.get(name))) is not None:
                return row
        return NOT_FOUND

    def _as_codes(self, key: str) -> Iterator[str]:
        if zip_code := _ZIP_PLUS_FOUR.fullmatch(key):
            yield from whole_numbers(zip_code[1] if self._has_zip_codes else _plain(key))
        for code in whole_numbers(key):
            yield code
            if self._has_zip_codes and 7 <= len(code) <= 9:  # ZIP+4, with no hyphen.
                yield code[:-4]


def exact_form(text: str) -> str:
    if text.isascii() and text.isalnum():
        return text.lower()
    return canonical(unicodedata.normalize("NFKC", text).translate(_TYPESET))


def _plain(key: str) -> str:
    """Without accents, apostrophes, hyphens, stops or spaces."""
    if not key.isascii():
        key = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", key.translate(_UNDOTTED)))
    return re.sub(r"['`´\-. ]", "", key)
