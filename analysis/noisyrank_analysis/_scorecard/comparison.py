"""A scorecard in words, a table and a chart."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from noisyrank_analysis._reports import Panel, Section, Series
from noisyrank_analysis._scorecard.card import KINDS, SURE, Card, harms
from noisyrank_analysis._scorecard.inference import Share
from noisyrank_analysis._scorecard.transfers import REMEDY, transfers_to_largest

CIRCULAR = (
    "There are no labels, so each document counts towards a group by its probability, P. That is "
    "circular: the rankings were made from the same probabilities, so their errors cannot show, "
    "and no interval can say how far off the truth is. "
    "`noisyrank label` picks 200 documents to label, and --labels reads them."
)
_ONLY_IN_P = (
    "The labels are of documents whose groups are already in P. Those count as certain, but say "
    "nothing of the others, which count by their probabilities. That is circular: errors in P "
    "cannot show. `noisyrank label` picks 200 of the others to label."
)
CLOSENESS = "Closeness is the part of a page that already matches the targets: 100% is on target."
_LEAST_MOVE = 0.005
_SIDELINED = 0.8
_MEANINGS = {
    "unknown documents": " Unknown documents are those that have no group probabilities.",
    "unsure documents": f" Unsure documents are those whose likeliest group is under {SURE:.0%}.",
}


@dataclass(frozen=True)
class Comparison:
    before: Card
    after: Card
    targets: Mapping[str, float]

    def movers(self) -> str:
        """Who gains exposure and who loses it, the largest moves first."""
        moves = sorted(self.targets, key=lambda group: -abs(self._move(group)))
        said = []
        for word, sign in (("Gaining", 1), ("Losing", -1)):
            named = [g for g in moves if sign * self._move(g) >= _LEAST_MOVE]
            if each := [f"{g} ({self._pair(g, 'exposure')})" for g in named[:3]]:
                more = f" and {len(named) - 3} more" * (len(named) > 3)
                said.append(f"{word} exposure: {', '.join(each)}{more}.")
        return " ".join(said) or "No group's exposure moves by half a point."

    def warnings(self, remedy: str = REMEDY) -> Iterator[str]:
        lost: dict[str, list[str]] = {}
        for group, kind in harms(self.before, self.after, self.targets):
            lost.setdefault(group, []).append(f"{KINDS[kind]} ({self._pair(group, kind)})")
        for group, kinds in lost.items():
            yield (
                f"{group} ends further below its target of {self.targets[group]:.1%}: "
                f"it loses {' and '.join(kinds)}."
            )
        had, has = (card.likely["exposure"] for card in (self.before, self.after))
        for transfer in transfers_to_largest(had, has, self.targets, _LEAST_MOVE):
            yield transfer.in_words(remedy)
        for name, old, new in self._others():
            if new < _SIDELINED * old - _LEAST_MOVE:
                yield f"The exposure of {name} falls from {old:.1%} to {new:.1%}."

    def section(self, title: str, text: str) -> Section:
        harmed = {group for group, _ in harms(self.before, self.after, self.targets)}
        rows = [
            [
                *(group, self._verdict(group, group in harmed), f"{target:.1%}"),
                *(share_text(share) for kind in KINDS for share in self._shares(group, kind)),
            ]
            for group, target in self.targets.items()
        ]
        rows += [
            [name, _word(new - old), "", f"{old:.1%}", f"{new:.1%}", "", ""]
            for name, old, new in self._others()
            if old or new
        ]
        header = ["", "result", "target", "exposure before", "after", "first place before", "after"]
        text += " Exposure is a share of users' attention, which falls down the page."
        if any("(" in cell for row in rows for cell in row[3:]):
            text += " Brackets hold 95% intervals."
        if any("?" in row[1] for row in rows):
            text += " A question mark is a change that chance could explain."
        text += "".join(_MEANINGS.get(row[0], "") for row in rows[len(self.targets) :])
        return Section(title, text.strip(), header, rows, list(map(self._panel, KINDS)))

    def _panel(self, kind: str) -> Panel:
        names = list(self.targets)
        sides = zip(*(self._shares(group, kind) for group in names), strict=True)
        series = [
            Series(
                label,
                names,
                [100 * share.mean for share in shares],
                joined=False,
                y_span=[share.span for share in shares],
            )
            for label, shares in zip(("before", "after"), sides, strict=True)
        ]
        series.append(Series("target", names, [100 * t for t in self.targets.values()], guide=True))
        return Panel(KINDS[kind].capitalize(), "", "share, %", series)

    def _verdict(self, group: str, harmed: bool) -> str:
        if harmed:
            return "⚠ loses, below target"
        move, now = self._move(group), self.after.groups[group].exposure
        over = (
            move <= -_LEAST_MOVE and self.before.groups[group].exposure.mean > self.targets[group]
        )
        unclear = abs(move) >= _LEAST_MOVE and now.low <= now.mean - move <= now.high
        word = f"{_word(move)}?" if unclear else _word(move)
        if over:
            return f"{word}, from over target"
        return f"{word}, far under target" if now.high < _SIDELINED * self.targets[group] else word

    def _others(self) -> Iterator[tuple[str, float, float]]:
        yield "unknown documents", self.before.unknown, self.after.unknown
        yield "unsure documents", self.before.unsure, self.after.unsure

    def _shares(self, group: str, kind: str) -> list[Share]:
        return [getattr(card.groups[group], kind) for card in (self.before, self.after)]

    def _move(self, group: str) -> float:
        old, new = self._shares(group, "exposure")
        return new.mean - old.mean

    def _pair(self, group: str, kind: str) -> str:
        return " to ".join(f"{share.mean:.1%}" for share in self._shares(group, kind))


def _word(move: float) -> str:
    return (
        "▲ gains"
        if move >= _LEAST_MOVE
        else "▼ loses"
        if move <= -_LEAST_MOVE
        else "about the same"
    )


def circular(labels_in_p: int) -> str:
    """The warning for figures that no label corrects."""
    return _ONLY_IN_P if labels_in_p else CIRCULAR


def share_text(share: Share) -> str:
    low, high = share.span
    return f"{share.mean:.1%}" + f" ({low:.0f}–{high:.0f})" * (high - low > 0.5)
