"""Which text encoding a file is in."""

import codecs
import re
from collections.abc import Iterator
from typing import IO

from noisyrank import InputError

MAX_LINE_BYTES = 4 * 2**20

_LINE_END = re.compile("[\r\n]")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Read as Windows-1252, other alphabets give runs of accented letters, and other Latin code pages
# give symbols inside words.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{4}|[A-Za-z][\x80\x82-\x89\x8b\xa1-\xac\xaf-\xb3\xb5\xb6\xb8-\xbf\xd7\xf7][A-Za-z]"
)


def find_encoding(stream: IO[bytes], name: str, given: str | None) -> tuple[str, str | None]:
    """An encoding that decodes the whole file, and a note if it had to be assumed."""
    stream.seek(0)
    head = stream.read(4096)
    marked = next((codec for mark, codec in _MARKS.items() if head.startswith(mark)), None)
    encoding = marked or given or _unmarked_utf16(head) or "utf-8"
    line = _first_bad_line(stream, name, encoding)
    if line is None:
        return encoding, None
    problem = f"{name}, line {line}: the text is not {encoding.removesuffix('-sig').upper()}"
    if marked or given or encoding != "utf-8":
        raise InputError(f"{problem}: the file is damaged, or in another encoding")
    if _first_bad_line(stream, name, "cp1252") or any(map(_looks_foreign, _blocks(stream))):
        raise InputError(
            f"{problem}, and its code page cannot be told from its bytes. Name it with "
            "--encoding (such as cp1250, cp1251 or shift_jis), or save the file as UTF-8"
        )
    return "cp1252", f"{problem}, so it was read as Windows-1252. --encoding names another."


def _looks_foreign(block: bytes) -> bool:
    if block.isascii():
        return False
    partly_utf8 = not block.decode("utf-8", errors="ignore").isascii()
    return partly_utf8 or bool(_NOT_WESTERN.search(block))


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 8:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _first_bad_line(stream: IO[bytes], name: str, encoding: str) -> int | None:
    try:
        b"a".decode(encoding, errors="ignore")  # Refuses codecs that are not for text.
        decoder = codecs.getincrementaldecoder(encoding)()
    except LookupError:
        raise InputError(f"{encoding!r} is not the name of a text encoding") from None
    line, run = 1, 0
    try:
        for block in _blocks(stream):
            text = decoder.decode(block)
            # A block is no longer than the limit, so only a line that it continues can be.
            first = _LINE_END.search(text)
            run += _size(text[: first.start()] if first else text, encoding)
            if run > MAX_LINE_BYTES:
                raise InputError(f"{name}, line {line}: the line is longer than the limit of 4 MiB")
            if first:
                run = _size(text[max(text.rfind("\n"), text.rfind("\r")) + 1 :], encoding)
            line += text.count("\n") or text.count("\r")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return line + error.object[: error.start].count(b"\n")
    except UnicodeError:
        return line
    return None


def _size(text: str, encoding: str) -> int:
    return len(text.encode(encoding, errors="replace")) if text else 0


def _blocks(stream: IO[bytes]) -> Iterator[bytes]:
    stream.seek(0)
    return iter(lambda: stream.read(MAX_LINE_BYTES), b"")
