"""Bytes as text. It is UTF-8, unless the user names another encoding."""

import codecs
import io
from typing import IO

from noisyrank import InputError

MAX_LINE_BYTES = 4 * 2**20
codecs.register_error("as_nul", lambda error: ("\0", getattr(error, "end", 0)))


def checked_text(stream: IO[bytes], name: str, encoding: str | None) -> io.TextIOWrapper:
    """The whole file is checked first. Text has no NUL, so that marks a byte which does not fit."""
    stream.seek(0)
    try:
        is_utf8 = codecs.lookup(encoding or "utf-8").name == "utf-8"
        text = io.TextIOWrapper(stream, "utf-8-sig" if is_utf8 else encoding, "as_nul")
    except LookupError:
        raise InputError(f"{encoding!r} is not the name of a text encoding") from None
    line = 1
    while block := _whole_lines(text):
        good, bad, _ = block.partition("\0")
        line += good.removesuffix("" if bad else "\n").count("\n")
        if bad:
            raise InputError(
                f"{name}, line {line}: the text is not {(encoding or 'utf-8').upper()}. Save it as "
                "UTF-8, or name its encoding, such as cp1252 or utf-16: with --encoding, or with "
                "`encoding` in a look-up or in Python"
            )
        if len(good.removesuffix("\n").rpartition("\n")[2].encode()) > MAX_LINE_BYTES:
            raise InputError(f"{name}, line {line}: the line is longer than the limit of 4 MiB")
        line += 1
    text.seek(0)
    text.reconfigure(newline="")
    return text


def _whole_lines(text: IO[str]) -> str:
    """Only the last of them can be over the limit."""
    try:
        return text.read(MAX_LINE_BYTES // 4) + text.readline(MAX_LINE_BYTES + 1)
    except UnicodeError:  # UTF-16 that lacks its mark.
        return "\0"
