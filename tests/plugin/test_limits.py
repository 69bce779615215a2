"""Each stated limit of the commands, under a cap on memory and on processor time."""

import gzip
import resource
import sys
import zipfile

import openpyxl
import psutil
import pytest

from tests.conftest import spawn
from tests.plugin.conftest import TOKEN

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
HEADER = "id,score,g:a,g:b\n"
CAPS = {resource.RLIMIT_DATA: 2**30, resource.RLIMIT_CPU: 30}


def capped():
    for kind, value in CAPS.items():
        resource.setrlimit(kind, (value, value))


def hits(count):
    return HEADER + "".join(f"{number},{-number},0.2,0.8\n" for number in range(count))


def bomb(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("xl/a.xml", "w") as part,
    ):
        for _ in range(513):
            part.write(bytes(2**20))


def sparse_sheet(path, far):
    book = openpyxl.Workbook()
    book.active["A1"], book.active[far] = "id", "far away"
    book.save(path)


FILES = {
    "10,000 hits": lambda path: path.write_text(hits(10_001)),
    "limit of 4 MiB": lambda path: path.write_bytes(gzip.compress(b"x" * 2**20) * 2000),
    "128 KiB": lambda path: path.write_text(hits(300) + '"' + "x\n" * 2**17),
    "the limit is 2,000": lambda path: path.write_text("id" + ",a" * 500_000),
    "1 to 64 groups": lambda path: path.write_text("id," + ",".join(f"g:{n}" for n in range(65))),
    "nested too deeply": lambda path: path.write_text('{"id":1,"g:a":1,"g:b":0}\n' + "[" * 10**6),
    "512 MiB": bomb,
    "million cells": lambda path: sparse_sheet(path, "XFD1048576"),
    "20 million": lambda path: sparse_sheet(path, "U1000000"),
}


@pytest.mark.parametrize("cause", FILES)
def test_a_file_past_a_limit_is_refused(tmp_path, cause):
    FILES[cause](tmp_path / "file")
    assert cause in spawn("rerank", tmp_path / "file", status=1, preexec_fn=capped)


def test_the_largest_window_and_list_are_ranked(tmp_path):
    text = hits(10_000).replace("7,0.2,0.8", "7,0.9,0.1")
    assert "reranked" in spawn("rerank", "-", "--top-n", 200, input=text, preexec_fn=capped)
    assert "200" in spawn("rerank", "-", "--top-n", 201, input=text, status=1)
    assert "1 MiB" in spawn("doctor", "--config", "/dev/zero", status=1, preexec_fn=capped)


def test_the_service_outlives_bodies_at_and_past_its_limits(deployment):
    http = deployment.start()
    for process in psutil.Process(deployment.service.process.pid).children():
        for kind, value in CAPS.items():
            process.rlimit(kind, (value, value))
    wide = b'{"a":[' + b"{}," * 3_400_000 + b"{}]}"
    json, zipped = {"content-type": "application/json"}, {"content-encoding": "gzip"}
    for path, body, headers, status in [
        ("/people/_search", wide, json, 200),
        ("/people/_search", b"[" * 10_000_000, json, 400),
        ("/people/_search", gzip.compress(bytes(2**30), 1), json | zipped, 413),
        ("/people/_search?filter_path=" + "*a" * 1500, b"{}", json, 200),
        ("/_noisyrank/v1/rerank", b'{"ids":[' + b'"",' * 3_000_000 + b'""]}', TOKEN, 400),
        (
            "/_noisyrank/v1/events",
            b"[" + b'{"query_id":"q"},' * 1001 + b'{"query_id":"q"}]',
            TOKEN,
            400,
        ),
    ]:
        assert http.post(path, content=body, headers=headers).status_code == status
    assert "died" not in deployment.service.log.read_text()
