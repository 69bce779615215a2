import numpy as np
import pyarrow as pa
import pytest

from noisyrank_analysis._experiments.statistics import (
    Ratio,
    change,
    sample_ratio_mismatch,
    units_needed,
)

MARGIN, ALPHA = 0.05, 0.05


def users(rng, count, factor=1.0):
    """Very unequal: a few make most of the searches, and their rates differ widely too."""
    return rng.lognormal(0, 1.2, count), factor * rng.beta(1, 2.5, count)


def traffic(rng, count, factor=1.0):
    activity, rate = users(rng, count, factor)
    searches = 1.0 + rng.poisson(activity)
    return rng.binomial(searches.astype(int), rate).astype(float), searches


@pytest.mark.slow
def test_fixed_horizon_estimates_agree_with_tea_tasting():
    import tea_tasting  # Only this test needs it, and it is slow to import.

    rng = np.random.default_rng(0)
    control, treatment = traffic(rng, 3000), traffic(rng, 2000, 0.9)
    clicks, searches = np.hstack([control, treatment])
    table = pa.table({"variant": [0] * 3000 + [1] * 2000, "clicks": clicks, "searches": searches})
    metric = tea_tasting.RatioOfMeans(
        "clicks", "searches", confidence_level=1 - 2 * ALPHA, use_t=False
    )
    theirs = tea_tasting.Experiment(ctr=metric).analyze(table)["ctr"]
    ours = change(Ratio.of(*control), Ratio.of(*treatment), MARGIN, ALPHA)
    assert Ratio.of(*control).value == pytest.approx(theirs.control)
    assert (ours.value, *ours.fixed) == pytest.approx(
        (theirs.rel_effect_size, theirs.rel_effect_size_ci_lower, theirs.rel_effect_size_ci_upper)
    )


def looks(rng, factor, count=4000):
    """Twenty looks at one arm. Users arrive over time, and go on searching once they have."""
    activity, rate = users(rng, count, factor)
    searches, clicks = np.zeros(count), np.zeros(count)
    for day in range(1, 21):
        here = count * day // 20
        new = rng.poisson(activity[:here] / 4)
        new[here - count // 20 :] += 1
        searches[:here] += new
        clicks[:here] += rng.binomial(new, rate[:here])
        yield Ratio.of(clicks[:here], searches[:here])


def test_a_loss_at_the_margin_is_seldom_passed_however_often_one_looks():
    passed = np.zeros((1000, 2), dtype=bool)
    for seed in range(1000):
        rng = np.random.default_rng(seed)
        for pair in zip(looks(rng, 1), looks(rng, 1 - MARGIN), strict=True):
            moved = change(*pair, MARGIN, ALPHA)
            passed[seed] |= [moved.verdict(MARGIN) == "non_inferior", moved.fixed[0] > -MARGIN]
    sequential, naive = passed.mean(axis=0)
    print(f"wrongly passed: {sequential:.1%}, against {naive:.1%} by a fixed-horizon interval")
    assert sequential <= ALPHA
    assert naive > 2 * ALPHA


def test_the_planned_number_of_units_has_the_planned_power():
    rng = np.random.default_rng(0)
    pilot = Ratio.of(*traffic(rng, 400_000))
    size = units_needed(pilot.units * pilot.variance / pilot.value**2, 0.1, ALPHA, 0.8)
    arms = ([Ratio.of(*traffic(rng, size)) for _ in range(2)] for _ in range(400))
    verdicts = [change(*pair, 0.1, ALPHA).verdict(0.1) for pair in arms]
    assert verdicts.count("non_inferior") / 400 == pytest.approx(0.8, abs=0.06)


def test_the_sample_ratio_check_is_quiet_on_a_true_split_at_every_look():
    sizes = np.random.default_rng(0).multinomial(500, [0.1, 0.9], (300, 40)).cumsum(axis=1)
    assert not any(sample_ratio_mismatch(look, [1, 9]) for look in sizes.reshape(-1, 2).tolist())
    assert sample_ratio_mismatch([10_400, 9_600], [1, 1])


def test_no_clicks_at_all_is_harmful_and_too_few_units_is_nothing():
    control = Ratio.of(*traffic(np.random.default_rng(0), 200))
    assert (
        change(control, Ratio.of(np.zeros(200), np.ones(200)), MARGIN, ALPHA).verdict(MARGIN)
        == "harmful"
    )
    assert change(control, Ratio.of(np.ones(99), np.ones(99)), MARGIN, ALPHA) is None
