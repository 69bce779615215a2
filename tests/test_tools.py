import pytest

from tests.tools import optional_tool


@pytest.mark.parametrize(("ci", "result"), [("", pytest.skip), ("true", pytest.fail)])
def test_a_missing_tool_skips_by_name_but_fails_in_ci(monkeypatch, ci, result):
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="no-such-tool") as end:
        optional_tool("no-such-tool")
    assert end.type is result.Exception
