import pytest

from tests.stack.harness import DOORS, EXISTING, Stack
from tests.stack.live import Live
from tests.tools import require_java_for_opensearch_3


@pytest.fixture(scope="session", params=["existing"] if EXISTING else ["2", "3"])
def stack(request, redis_url, tmp_path_factory):
    if request.param == "3":
        require_java_for_opensearch_3()
    with Stack(request.param, EXISTING, redis_url, tmp_path_factory.mktemp("stack")) as running:
        yield running


@pytest.fixture(params=DOORS)
def door(request, stack):
    """A function that searches through one door."""
    return lambda *args, **kwargs: stack.search(request.param, *args, **kwargs)


@pytest.fixture
def live(stack, collection):
    places = {"url": stack.url, "redis_url": stack.redis_url}
    made = Live(stack.direct, collection, prefix=stack.index("live"), **places)
    yield made
    stack.direct.indices.delete(index=f"{made.name}-*", expand_wildcards="all")
