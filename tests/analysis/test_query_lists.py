"""Lists of queries, as people and analytics tools write them."""

import pytest

from noisyrank import InputError
from noisyrank_analysis._evaluation import read_queries
from noisyrank_connectors._tables import ReadOptions

WEIGHTED = [("engineer", 5000), ("nurse", 1)]
EVEN = [("engineer", 1), ("nurse", 1)]


def read(tmp_path, text, column="query", count=None):
    (path := tmp_path / "queries").write_text(text)
    return read_queries(path, column, count, ReadOptions())[0]


@pytest.mark.parametrize(
    ("text", "count", "expected"),
    [
        ("query,count\nengineer,5000\nnurse,1\nnever,0\n", None, WEIGHTED),
        ("query,count\nengineer,5E+03\nnurse,1\nTotal,5001\n", None, WEIGHTED),
        ("Query;Count\nengineer;5.000\nnurse;1\n", None, WEIGHTED),
        ("Search term\tTotal searches\nengineer\t5,000\nnurse\t1\n", "Total searches", WEIGHTED),
        ('{"query": "engineer", "count": 5000}\n{"query": "nurse", "count": 1}\n', None, WEIGHTED),
        ("query,clicks\nengineer,3\nnurse,1\n", "", EVEN),
        ("Search term\nengineer\nnurse\n", None, EVEN),
        ("engineer\nnurse\n", None, EVEN),
        ('nurse, senior\n"a, b\n', None, [("nurse, senior", 1), ('"a, b', 1)]),
    ],
)
def test_counts_are_read_and_no_header_is_a_query(tmp_path, text, count, expected):
    assert read(tmp_path, text, count=count) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Search term\tTotal searches\nengineer\t5,000\n", "total searches.*--count-column"),
        ("term,page,n\nengineer,/a,5\n", "--query-column"),
        ("count\n5000\n1\n", "--query-column"),
        ("engineer\t5000\nnurse\t1\n", "no header"),
        ("query,count\nengineer,5\nnurse,-1\n", "line 3: count must be a whole number"),
    ],
)
def test_counts_are_never_passed_over_in_silence(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_total_row_that_is_wider_than_the_header_is_no_query(tmp_path):
    text = "Search term,Event count\n,1947,Grand total\nsenior engineer,1520\nnurse training,427\n"
    expected = [("senior engineer", 1520), ("nurse training", 427)]
    assert read(tmp_path, text, count="Event count") == expected
