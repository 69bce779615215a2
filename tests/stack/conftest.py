import pytest

from tests.stack.harness import DOORS, EXISTING, Stack


@pytest.fixture(scope="session", params=["existing"] if EXISTING else ["2", "3"])
def stack(request, redis_url, tmp_path_factory):
    with Stack(request.param, EXISTING, redis_url, tmp_path_factory.mktemp("stack")) as running:
        yield running


@pytest.fixture(params=DOORS)
def door(request, stack):
    """A function that searches through one door."""
    return lambda *args, **kwargs: stack.search(request.param, *args, **kwargs)
