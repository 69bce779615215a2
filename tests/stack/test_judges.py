"""The main job on a real population: index, backfill, tune, and search through every door."""

import contextlib

import numpy as np
import pytest

import dev.stack
from dev.judges import Judges
from dev.people import synthetic_people
from dev.within_queries import measure, remedies

DOORS = "client", "proxy", "pipeline"


@pytest.mark.extended
def test_the_judges_come_closer_to_their_shares_and_no_race_is_harmed(data_folder):
    with contextlib.ExitStack() as closing:
        settings = dev.stack.POLICY + "[stage]\ndeadline_ms = 5000\n"
        stack = dev.stack.start(
            closing, synthetic_people(300), settings=settings, workers=1, timeout=10
        )
        judges = Judges(data_folder, stack, closing)
        judges.configure()
        pages = judges.pages("client")
        assert pages == judges.pages("proxy") == judges.pages("pipeline")
        before, after = judges.figures(judges.pages("direct")), judges.figures(pages)
        figures = {
            name: measure(judges.windows(), p) for name, p in remedies(judges.policy).items()
        }
        least_ndcgs = [judges.figures(judges.pages(d, "plain")).least_ndcg for d in DOORS]
        labelled = judges.with_labels()
    asked, at_random = labelled["200 by `label --improve`"], labelled["200 at random"]
    assert asked.exposure_gap <= 0.135 < at_random.exposure_gap
    assert asked.first_gap <= 0.19 < at_random.first_gap
    assert after.closeness >= before.closeness + 0.03
    assert (after.exposure >= 0.85 * np.minimum(before.exposure, judges.shares)).all()
    assert after.unknown == before.unknown
    assert figures["lift only"].losing <= 0.03 < figures["both ways"].losing
    assert figures["lift only"].doubtful >= 0.95
    asian = {name: each.first[3] for name, each in figures.items()}
    assert asian["both ways, 16 turns"] >= 0.85 * max(asian["original order"], 1)
    paper = figures["both ways, 16 turns, the paper's method"]
    assert paper.exposure_gap <= 0.185
    assert paper.first_gap <= 0.25
    assert paper.doubtful >= 0.85
    assert min(least_ndcgs) >= 0.95 - 1e-6
