"""What keeps a mistaken load from being switched on. Each can be overruled by force."""

from collections import Counter
from collections.abc import Iterable, Mapping

from noisyrank_connectors._base import StoreError
from noisyrank_connectors._store.answers import Answers
from noisyrank_connectors._store.generation import Generation
from noisyrank_connectors._store.schema import Schema
from noisyrank_connectors._store.words import News

_MUCH_SMALLER = 0.5
_MANY_ANSWERS = 10
_NOT_LIVE = "it was not switched on"


class LoadRefused(StoreError):
    """A load looks like a mistake. Running it again will not help."""

    def __init__(self, finding: str, question: str = "", result: str = _NOT_LIVE) -> None:
        super().__init__(f"{finding}, so {result}. {question}If that is right, force it (--force)")


def check_groups(schema: Schema, live: Generation) -> None:
    if lacking := [column for column in live.schema.columns if column not in schema.columns]:
        raise LoadRefused(
            f"the load lacks {', '.join(lacking)}, which the live generation has",
            "Policies that name it would fall back. ",
        )


def check_size(size: int, live_size: int) -> None:
    if size == 0 or size < _MUCH_SMALLER * live_size:
        raise LoadRefused(
            f"the load holds {size:,} documents and the live generation {live_size:,}"
        )


def check_known(known: Mapping[str, float], before: Mapping[str, float]) -> None:
    """Each says how many documents have each attribute."""
    for name in sorted(known.keys() & before.keys()):
        if known[name] < _MUCH_SMALLER * before[name]:
            raise LoadRefused(
                f"the load has {name} for {known[name]:,.0f} documents, where "
                f"{before[name]:,.0f} had it before",
                "Are its fields named rightly, and can this login read them? ",
            )


def check_seen(unseen: Iterable[str], result: str = "the load was not switched on") -> None:
    """With a misspelt field, everybody who has answered or refused would be guessed about."""
    if names := sorted(unseen):
        raise LoadRefused(
            f"no document has the field {' or '.join(names)}, where people answer or refuse",
            "Is it spelt rightly, and can this login read it? If nobody has used it yet, add it to "
            "the index's mapping. ",
            result,
        )


def check_withdrawals(news: News, answers: Answers, *, is_new_recipe: bool) -> None:
    """The wrong field would put guesses in the place of people's own word."""
    if not (news.lifted_refusals or news.withdrawn_groups):
        return
    entries = [*answers.entries("opt_out"), *answers.entries("declared")]
    refusals = Counter(entry.attribute for entry in entries if entry.is_refusal)
    groups = Counter(entry.attribute for entry in entries if entry.answer)
    counts = {
        "opted out of": (news.lifted_refusals, refusals),
        "declared": (news.withdrawn_groups, groups),
    }
    for verb, (lost, held) in counts.items():
        for name, before in held.items():
            left = before - lost[name]
            if before >= (1 if is_new_recipe else _MANY_ANSWERS) and left < _MUCH_SMALLER * before:
                raise LoadRefused(
                    f"in the load {left:,} people have {verb} {name or 'inference'}, "
                    f"where {before:,} had before",
                    "Are `declared` and `opt_out` named rightly, and can this login read them? ",
                )


def check_refusals(news: News, size: int, *, is_first: bool) -> None:
    """A refusal enters the register, so no rollback could undo this."""
    for name, count in news.refusals.items():
        if count > _MUCH_SMALLER * size and (count >= _MANY_ANSWERS or not is_first):
            raise LoadRefused(
                f"under the load's new sources, {count:,} of {size:,} people have opted out of "
                f"{name or 'inference'}",
                "Does the `opt_out` field mean the opposite? ",
            )
