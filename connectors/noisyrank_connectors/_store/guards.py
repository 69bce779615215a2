"""What keeps a mistaken load from being switched on. Each can be overruled by force."""

from collections.abc import Mapping

from noisyrank_connectors._base import StoreError
from noisyrank_connectors._store.census import Census
from noisyrank_connectors._store.generation import Generation
from noisyrank_connectors._store.schema import Origin, Schema

_MUCH_SMALLER = 0.5
_MANY_ANSWERS = 10


class LoadRefused(StoreError):
    """A load looks like a mistake. Running it again will not help."""

    def __init__(self, finding: str, question: str = "") -> None:
        super().__init__(
            f"{finding}, so it was not switched on. {question}If that is right, force it (--force)"
        )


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


def check_answers(census: Census, live: Census, *, is_new_recipe: bool) -> None:
    """A mistyped field would put guesses in the place of people's own word."""
    least = 1 if is_new_recipe else _MANY_ANSWERS
    for name in set(census.attributes).intersection(live.attributes):
        refusals = census.count(name, Origin.OPTED_OUT)
        earlier_refusals = live.count(name, Origin.OPTED_OUT)
        # Some of those who had declared may be among the new refusals.
        still_declared = live.count(name, Origin.DECLARED) - max(refusals - earlier_refusals, 0)
        counts = {
            "opted out of": (refusals, earlier_refusals),
            "declared": (census.count(name, Origin.DECLARED), still_declared),
        }
        for verb, (now, before) in counts.items():
            if before >= least and now < _MUCH_SMALLER * before:
                raise LoadRefused(
                    f"in the load {now:,} people have {verb} {name}, where {before:,} had before",
                    "Are `declared` and `opt_out` named rightly, and can this login read them? ",
                )


def check_refusals(census: Census, live: Census) -> None:
    """A refusal also erases what older generations hold, so no rollback could undo this."""
    for name in set(census.attributes).intersection(live.attributes):
        share = census.share(name, Origin.OPTED_OUT)
        if share - live.share(name, Origin.OPTED_OUT) > _MUCH_SMALLER:
            raise LoadRefused(
                f"under the load's new sources, {share:.0%} of people have opted out of {name}",
                "Does the `opt_out` field mean the opposite? ",
            )
