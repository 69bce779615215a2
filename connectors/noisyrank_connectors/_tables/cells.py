"""One cell as a number or as text, however a person or a spreadsheet wrote it."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any, Literal

DecimalMark = Literal[".", ","]

BLANKS = {"", "na", "n/a", "#n/a", "null", "none", "-", "–", "—", "\\n"}
SUPPRESSED = {"(s)", "(d)", "*"}
"""How a census marks a count that is too small to publish."""
SEVERAL_VALUES = "holds a list or an object, where one value is needed"
_SIGNS = str.maketrans("−－．，％", "--.,%")
_INVISIBLE = "\ufeff\u200b"
_SPACING = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}]\d{{3}})+([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_GUARDED = re.compile(r"'+[=+\-@\t\r]")
_NUMBER_LIKE = re.compile(r"'?[+-]?\d[\d.,\s'’]{0,30}([eE]\+\d{1,2})?")
_ROUNDED_ID = re.compile(r"\d([.,]\d+)?E\+\d\d")


class CellError(ValueError):
    """What is wrong with a cell, worded to follow its column's name. It never quotes the cell."""


class ErrorValue:
    """A spreadsheet's cell whose formula has failed."""

    def __init__(self, text: str, place: str) -> None:
        self.text, self.place = text, place

    def __str__(self) -> str:
        return self.text

    def refuse(self) -> None:
        if self.text != "#N/A":  # This error only means that the value is missing.
            raise CellError(f"has the error {self.text} in cell {self.place}: mend it, or clear it")


def to_number(cell: Any, mark: DecimalMark | None) -> float:
    """A finite number, or NaN for a blank. `mark` is the file's decimal mark, if it is known."""
    if isinstance(cell, ErrorValue):
        cell.refuse()
        return math.nan
    if cell is None:
        return math.nan
    if isinstance(cell, str):
        text = to_text(cell).translate(_SIGNS)
        if text.casefold() in BLANKS:
            return math.nan
        digits = _SPACING.sub("", text.removesuffix("%").rstrip())
        value = _parse(digits, mark) / (100 if text.endswith("%") else 1)
    elif isinstance(cell, list):
        raise CellError(SEVERAL_VALUES)
    else:
        try:
            value = float(cell)
        except (TypeError, ValueError, OverflowError):
            raise CellError("is not a number") from None
    if not math.isfinite(value):
        raise CellError(
            f"is {'NaN' if math.isnan(value) else 'infinite'}, but must be a finite number or blank"
        )
    return value


def _parse(digits: str, mark: DecimalMark | None) -> float:
    if digits.casefold().lstrip("+-") in ("nan", "inf", "infinity"):
        return float(digits)
    readings = _readings(digits)
    if not readings:
        raise CellError("is not a number")
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if mark is None and "," in digits:
        raise CellError("has a comma that may mark decimals or thousands: say which with --decimal")
    return readings[mark or "."]


def _readings(digits: str) -> dict[DecimalMark, float]:
    """What the digits mean under each decimal mark that they allow."""
    readings: dict[DecimalMark, float] = {}
    marks: tuple[tuple[DecimalMark, str], ...] = ((".", ","), (",", "."))
    for mark, other in marks:
        bare = digits.replace(other, "") if _GROUPED[mark].fullmatch(digits) else digits
        if other not in bare and _PLAIN.fullmatch(bare := bare.replace(mark, ".")):
            readings[mark] = float(bare)
    return readings


def decimal_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The mark that most of the cells which allow only one of them use."""
    votes = [list(r) for cell in cells if len(r := _readings(cell.strip(" %")[:40])) == 1]
    points, commas = votes.count(["."]), votes.count([","])
    return "," if commas > points else "." if points else None


def to_text(cell: Any) -> str:
    """A cell as trimmed text, without the guards that keep spreadsheets from evaluating it."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if not isinstance(cell, str):
        return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    text = cell.strip().strip(_INVISIBLE)
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if _GUARDED.match(text) else text


def whole_numbers(text: str) -> Iterator[str]:
    """The whole numbers, in plain digits, that a spreadsheet may have rewritten as this text.

    `007`, `7.0`, `7,00` and `7E+00` are all 7. `7.000` is 7, or else 7000.
    """
    if not _NUMBER_LIKE.fullmatch(text):
        return
    digits = _SPACING.sub("", text.removeprefix("'"))
    if digits.isdecimal():
        yield str(int(digits))
        return
    for value in sorted(set(_readings(digits).values())):
        if value.is_integer() and abs(value) < 1e15:
            yield str(int(value))


def to_id(cell: Any) -> str:
    """Like `to_text`, but refuses a long number whose last digits a spreadsheet has lost."""
    if isinstance(cell, ErrorValue):
        cell.refuse()
        return ""
    text = to_text(cell)
    if _ROUNDED_ID.fullmatch(text) or (isinstance(cell, float) and not abs(cell) < 1e15):
        raise CellError("was stored as a number and has lost digits: save the column as text")
    return text


def guarded(text: str) -> str:
    """Text that a spreadsheet will not run as a formula. `to_text` undoes it."""
    return f"'{text}" if _GUARDED.match(f"'{text}") else text
