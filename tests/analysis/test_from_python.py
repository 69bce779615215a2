"""The analyses as functions of paths and frames."""

import json
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import polars as pl
import pytest
from nbclient import NotebookClient

from noisyrank import InputError
from noisyrank_analysis import diagnose, evaluate, experiment_report
from tests.analysis.test_evaluation import write
from tests.conftest import run

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame_gives_what_the_command_gives_for_its_file(tmp_path, library):
    path = write(tmp_path / "hits.csv")
    pd.read_csv(path).round(6).to_csv(path, index=False)
    frame = library.read_csv(path)
    results = {
        ("diagnose", path): diagnose(frame),
        ("evaluate", path, "--only", "csv"): evaluate(frame, only=["csv"]),
        (
            "experiment",
            "report",
            "--from-file",
            EXAMPLES / "synthetic-units.csv",
        ): experiment_report(library.read_csv(EXAMPLES / "synthetic-units.csv")),
    }
    for command, result in results.items():
        assert result.to_dict() == json.loads(run(*command, "--json"))
        assert all(isinstance(result.table(name), library.DataFrame) for name in result.tables)
        assert "<script" not in result._repr_html_()


def test_a_bad_cell_of_a_frame_is_named_by_its_position():
    frame = pd.DataFrame({"query": "q", "id": [1, 2], "score": [2, 1], "g:a": [0.5, 7], "g:b": 0.5})
    with pytest.raises(InputError, match="row 1: g:a"):
        diagnose(frame)


def test_only_what_was_asked_for_is_tried(tmp_path):
    result = evaluate(write(tmp_path / "hits.csv"), only="unconstrained")
    assert list(result.table("methods")["method"]) == ["unconstrained"]


@pytest.mark.slow
def test_neither_kind_of_frame_is_needed():
    hide = "import sys; sys.modules.update(pandas=None, polars=None)"
    use = "import noisyrank_analysis as a; print(a.diagnose(sys.argv[1]).summary)"
    command = [sys.executable, "-c", f"{hide}; {use}", EXAMPLES / "synthetic-queries.csv"]
    assert "attention" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.slow
def test_the_notebook_goes_from_a_frame_to_a_policy():
    notebook = nbformat.read(EXAMPLES / "measure.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": EXAMPLES}}).execute()
    shown = json.dumps([cell.get("outputs") for cell in notebook.cells])
    assert "Who is short, and where" in shown
    assert "Recommended: risk_aware" in shown
    assert "Policy(" in shown
