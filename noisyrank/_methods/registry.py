"""Each method, by the name that a policy gives it."""

from collections.abc import Callable

from noisyrank._arrays import Indices
from noisyrank._methods import baselines
from noisyrank._methods.noise_resilient import noise_resilient
from noisyrank._methods.risk_aware import risk_aware
from noisyrank._policy import Method
from noisyrank._problem import Problem

METHODS: dict[Method, Callable[[Problem], tuple[Indices, bool]]] = {
    "noise_resilient": noise_resilient,
    "risk_aware": risk_aware,
    "unconstrained": baselines.unconstrained,
    "csv": baselines.greedy,
    "sj": baselines.birkhoff,
    "mc": baselines.noisy_subset,
    "det_greedy": baselines.det_greedy,
    "det_const_sort": baselines.det_const_sort,
    "fa_ir": baselines.fa_ir,
}
