"""What a search gets that takes no part in the running experiment."""

import json

import pytest

from noisyrank import Policy
from noisyrank_analysis._traffic import logged_policy
from noisyrank_connectors._config import Config
from noisyrank_connectors._stage import RerankRequest, fingerprint

TARGETS = {"targets": {"g": ["a", "b"]}}


def plan(arms, unit=None, policy=None, **settings):
    config = Config(
        policies=dict.fromkeys(["ours", "new"], TARGETS),
        collections={"c": {"policy": "ours"}},
        experiments={"e": {"salt": "s", "arms": {str(n): {"policy": n} for n in arms}, **settings}},
    )
    request = RerankRequest(["a"], controls={"unit": unit} if unit else {}, policy=policy)
    return request.job(config, trusted=False).plan


@pytest.mark.parametrize("outsider", [{"unit": "u", "traffic": 0}, {}, {"shadow": True}])
@pytest.mark.parametrize(
    ("arms", "settings", "is_served"),
    [
        ([None, "new"], {}, True),
        (["ours", "new"], {}, True),
        ([None, "ours"], {}, False),
        ([None, "ours", "new"], {}, False),
        ([None, "ours"], {"outside": "policy"}, True),
        (["ours", "new"], {"outside": "original"}, False),
    ],
)
def test_the_collections_policy_serves_unless_it_is_on_trial(outsider, arms, settings, is_served):
    found = plan(arms, **outsider, **settings)
    served = found.policy_name if not (found.reason or found.shadow) else None
    assert served == ("ours" if is_served else None)


def test_the_collections_own_policy_alone_in_shadow_is_not_served():
    assert plan(["ours"], shadow=True).shadow


def test_a_policy_that_the_route_names_does_not_yield_to_an_experiment():
    found = plan([None, "ours"], unit="u", policy="new")
    assert (found.policy_name, found.tracking) == ("new", None)


@pytest.mark.parametrize(
    ("written", "budget"),
    [({}, 1), ({"method": "risk_aware"}, 0.05), ({"max_relevance_loss": 0.02}, 0.02)],
)
def test_an_old_record_is_read_by_the_old_defaults(written, budget):
    policy = logged_policy(json.dumps(TARGETS | written))
    assert (policy.shares, policy.max_relevance_loss) == ("equal", budget)


def test_a_new_record_is_read_whole_and_has_an_id_of_its_own():
    policy, old = Policy(**TARGETS), json.dumps(TARGETS, separators=(",", ":"))
    assert logged_policy(policy.model_dump_json()) == policy
    assert fingerprint(logged_policy(old)) == old.encode() != fingerprint(policy)
