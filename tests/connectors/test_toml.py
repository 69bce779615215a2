import tomllib

from noisyrank import Policy, tune
from noisyrank_connectors._config.toml import policy_toml


def test_a_tuned_policy_survives_toml_whatever_its_names():
    targets = {'a "b"': {"é.x": 0.3, "y\n\x7f😀": 0.7}, "c": ["p", "q"]}
    policy = Policy(targets=targets, intersections=[[*targets]], top_n=2, max_relevance_loss=0.05)
    tuned = tune(policy, [([3, 2, 1], [[0, 1, 0, 1], [0, 1, 1, 0], [1, 0, 0, 1]], None)])
    assert tuned.prices.out_of_reach
    assert (
        Policy(**tomllib.loads(policy_toml("my policy", tuned))["policies"]["my policy"]) == tuned
    )
