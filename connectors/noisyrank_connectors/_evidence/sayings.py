"""What the rows of a table say in the fields where people answer or refuse."""

from collections.abc import Iterable

import numpy as np

from noisyrank._arrays import Floats, Mask
from noisyrank_connectors._evidence.labels import other_labels, read_labels
from noisyrank_connectors._store import Origin, Origins, Said, Saying
from noisyrank_connectors._tables import Chunk, ReadOptions

_YES = ("true", "yes", "y", "t", "1", "x", "on", "wahr", "vrai", "verdadero")
_NO = ("false", "no", "n", "f", "0", "off", "falsch", "faux", "falso")
_MEANINGS = dict.fromkeys(_YES, Said.REFUSAL) | dict.fromkeys(_NO, Said.NOTHING)


def opt_out_saying(chunk: Chunk, column: str) -> Saying:
    """A cell that is neither true, false nor blank is a problem."""
    answers = read_labels(chunk.under(ReadOptions()), column, _MEANINGS)
    for row, answer in enumerate(answers):
        if answer and answer not in _MEANINGS:
            found = other_labels([answer], "Write true or false")
            chunk.problems.setdefault(row, f"{column} is neither true nor false. {found}")
    return Saying(np.array([_MEANINGS.get(answer, Said.UNHEARD) for answer in answers], np.uint8))


def opted_out(chunk: Chunk, column: str | None) -> Mask:
    if not column:
        return np.zeros(len(chunk), dtype=bool)
    return np.asarray(opt_out_saying(chunk, column).values == Said.REFUSAL)


def declared_saying(groups: tuple[str, ...], values: Floats, origins: Origins) -> Saying:
    """From what a source has read."""
    said = np.where(origins == Origin.DECLARED, values.argmax(axis=1) + 1, Said.BLANK)
    said[origins == Origin.OPTED_OUT] = Said.REFUSAL
    return Saying(said.astype(np.uint8), groups)


def fields_in(chunk: Chunk, names: Iterable[str]) -> frozenset[str]:
    """A header shows its columns. Documents show a field only by having it."""
    if not chunk.table.holds_documents:
        return frozenset(names)
    return frozenset(name for name in names if any(c is not None for c in chunk.cells(name)))
