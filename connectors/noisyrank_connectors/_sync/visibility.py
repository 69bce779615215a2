"""Notices a login that sees only part of an index. The rest would be cleared or erased."""

from collections.abc import Iterable

from noisyrank import NoisyRankError
from noisyrank_connectors._backfill import IndexSource
from noisyrank_connectors._opensearch import IndexReader


class PartlyHidden(NoisyRankError):
    """Trying again will not help until the login has other rights."""


def check_sees_documents(reader: IndexReader, consequence: str) -> None:
    if reader.hides_documents():
        raise PartlyHidden(
            f"this login has document-level security on {reader.name}, so {consequence}. "
            "Use one that sees every document"
        )


def check_sees_fields(source: IndexSource, seen_before: Iterable[str]) -> list[str]:
    """Return the fields that can be seen now. A mapping never loses one, so none may have gone."""
    known = set(seen_before).intersection(source.fields)
    visible = source.index.visible_fields(source.fields)
    if visible is None:
        return sorted(known)
    if hidden := known - visible:
        raise PartlyHidden(
            f"this login can no longer see {', '.join(sorted(hidden))} in {source.index.name}, so "
            "nothing was changed. Use one without field-level security. If the field is really "
            "gone, run a backfill"
        )
    return sorted(visible)
