import pytest

from noisyrank import _kernel


@pytest.fixture(
    scope="module", params=["as installed", pytest.param("in Python", marks=pytest.mark.slow)]
)
def both_solvers(request):
    """With the compiled kernel installed, `rerank` would otherwise seldom run the reference."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "in Python":
            patch.setattr(_kernel, "kernel", None)
        yield
