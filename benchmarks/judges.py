"""Who gains and who loses among real judges, searched in a real OpenSearch."""

import contextlib
import sys

import dev.stack
from benchmarks import within_queries
from benchmarks.report import DATA
from dev.judges import RACES, Figures, Judges
from dev.people import synthetic_people
from noisyrank_plugin._commands import print_table

_POLICIES = "plain", "matches", "untuned", "untuned_matches", "tuned", "paper"
_READ = "public defender texas", "law clerk puerto rico"


def _cells(after: Figures, before: Figures) -> list[str]:
    shares = (f"{e:.1%} ({f:.1%})" for e, f in zip(after.exposure, after.first, strict=True))
    kept = after.unknown / before.unknown, after.doubtful / before.doubtful
    means = after.closeness, after.gap_from_matches, after.ndcg
    return [*(f"{mean:.3f}" for mean in means), *shares, *(f"{k:.2f}" for k in kept)]


if __name__ == "__main__":
    if DATA is None:
        print("The judges were left out: set NOISYRANK_DATA to their folder.")
        sys.exit()
    with contextlib.ExitStack() as closing:
        judges = Judges(DATA, dev.stack.start(closing, synthetic_people(300)), closing)
        judges.configure()
        plain = judges.figures(judges.pages("direct"))
        fair = {n: judges.figures(judges.pages("proxy", n)) for n in _POLICIES}
        windows, labelled = judges.windows(), judges.with_labels()
        for text in _READ:
            print(f"\n{text}. Its matches are", judges.shares_of_matches(text).round(2))
            for policy in (None, *_POLICIES[:4]):
                print(policy or "BM25", *judges.page(text, policy), sep="\n  ")
    print("\nExposure, with first place in brackets. The targets are", judges.shares.round(3))
    print_table(
        ["", "closeness", "gap from the matches", "NDCG", *RACES, "unknown", "doubtful"],
        [[name, *_cells(each, plain)] for name, each in ({"BM25": plain} | fair).items()],
    )
    print(f"\nWithin each of all {len(windows)} queries:")
    print_table(within_queries.HEADER, within_queries.rows(windows, judges.policy))
    print("\nWith labels in P, picked on half of the queries and measured on the others:")
    print_table(
        ["labels", "exposure gap", "first-place gap"],
        [[name, f"{f.exposure_gap:.3f}", f"{f.first_gap:.3f}"] for name, f in labelled.items()],
    )
