"""Files that commands write."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from noisyrank import InputError


def create(path: Path, *, private: bool = False) -> IO[str]:
    """A new text file. An existing one is never overwritten."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
    try:
        descriptor = os.open(path, flags, 0o600 if private else 0o666)
    except OSError as error:
        raise InputError(f"{path} cannot be created: {error.strerror}") from None
    return os.fdopen(descriptor, "w", encoding="utf-8", errors="replace", newline="")


def check_writable(path: Path, *, overwrite: bool) -> None:
    """Fail before the work, not after it."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path} cannot be created: it must be a file in a folder that exists")
    if path.exists() and not (overwrite and path.is_file()):
        raise InputError(f"{path} exists: choose another name, or add --overwrite")


@contextlib.contextmanager
def whole_file(path: Path, *, overwrite: bool, private: bool = False) -> Iterator[IO[str]]:
    """A text file that appears only once all of it is written."""
    check_writable(path, overwrite=overwrite)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with create(draft, private=private) as file:
            yield file
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)
