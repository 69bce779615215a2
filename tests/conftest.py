import contextlib
import io
import itertools
import json
import os
import subprocess
import sys
import uuid
from pathlib import Path
from unittest import mock

import pytest
import redis
from hypothesis import settings

from dev.java import QUICK_START
from dev.redis_server import RedisServer
from noisyrank._lp import deadline_after
from noisyrank._problem import make_problem
from noisyrank._rerank import rank_problem
from noisyrank_connectors import Collection
from noisyrank_plugin.cli import main

os.environ.setdefault("OPENSEARCH_JAVA_OPTS", QUICK_START)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share servers go to one worker. Those of further servers wait for `test-all`."""
    items[:] = [item for item in items if not _repeats_on_line_3(item)]
    for item in items:
        params = _parameters(item)
        line = params.get("stack")
        shared = "production" if "production" in item.fixturenames else line
        item.add_marker(pytest.mark.xdist_group(shared or item.path.stem))
        if "3" in (line, params.get("line")) or item.path.parent.name in ("cluster", "production"):
            item.add_marker(pytest.mark.extended)


def _parameters(item):
    return getattr(getattr(item, "callspec", None), "params", {})


def _repeats_on_line_3(item):
    return _parameters(item).get("stack") == "3" and item.get_closest_marker("one_line")


@pytest.fixture(scope="session")
def data_folder():
    if "NOISYRANK_DATA" not in os.environ:
        pytest.skip("set NOISYRANK_DATA to the folder that has occupations.csv and chess.csv")
    return Path(os.environ["NOISYRANK_DATA"])


@pytest.fixture(scope="session")
def redis_url():
    if url := os.environ.get("NOISYRANK_TEST_REDIS"):
        yield url
    else:
        with RedisServer() as server:
            yield server.url


@pytest.fixture
def collection(redis_url):
    with Collection(redis_url, f"test-{uuid.uuid4().hex[:8]}") as made:
        yield made
        forget(made)


def redis_of(collection):
    return collection._writer._client


def forget(collection):
    """Leave nothing behind in a Redis that is not ours."""
    for key in list(redis_of(collection).scan_iter(f"noisyrank:{{{collection.name}[:}}]*")):
        redis_of(collection).delete(key)


def holders(url, text):
    """Every key of Redis that has the text anywhere in it."""
    with redis.Redis.from_url(url, protocol=2) as client:
        readers = {
            b"hash": client.hgetall,
            b"set": client.smembers,
            b"zset": lambda key: client.zrange(key, 0, -1),
        }
        contents = {
            key: readers.get(client.type(key), client.get)(key) for key in client.scan_iter()
        }
    return {key.decode() for key, content in contents.items() if text in f"{key} {content}"}


def beyond_the_register(keys):
    """The register must hold an erased id, and so must each shard's part of it."""
    return {key for key in keys if "register" not in key and not key.endswith((":words", ":pins"))}


@contextlib.contextmanager
def interrupted(step, event):
    """Let the event happen before that many round trips to Redis. Yield whether it has."""
    steps, happened = itertools.count(), []

    def pausing(real):
        def execute(self, *arguments, **options):
            if next(steps) == step:
                happened.append(event())
            return real(self, *arguments, **options)

        return execute

    single, pipeline = redis.Redis, redis.client.Pipeline
    with (
        mock.patch.object(single, "execute_command", pausing(single.execute_command)),
        mock.patch.object(pipeline, "execute", pausing(pipeline.execute)),
    ):
        yield happened


def fill(collection, records, groups=None, **options):
    generation = collection.begin(groups or {"gender": ["woman", "man"]})
    collection.write(generation, records)
    collection.commit(generation, **options)
    return generation


def documents_of(collection):
    """Its export, without the register."""
    for each in collection.export():
        carried = json.loads(each.pop("noisyrank_register", '{"is_document": true}'))
        if carried["is_document"]:
            yield each


def record(name, woman):
    return {"id": name, "gender": {"woman": woman, "man": round(1 - woman, 6)}}


def rank_turns(
    scores,
    probabilities,
    policy,
    seed=0,
    unknown=None,
    pinned=0,
    collection_shares=None,
    time_limit=None,
    **rules,
):
    """What `rerank` gives for every turn."""
    problem = make_problem(
        scores, probabilities, policy, unknown, pinned, collection_shares, **rules
    )
    return rank_problem(problem, seed, deadline_after(time_limit))


def run(*arguments, status=0, input="", cwd=".", env=None):
    """Run the command in this process, and return what it printed. `spawn` gives it its own."""
    stdout, stderr = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in "12")
    stdin = io.TextIOWrapper(io.BufferedReader(io.BytesIO((input or "").encode())), "utf-8")
    with (
        mock.patch.multiple(sys, stdin=stdin, stdout=stdout, stderr=stderr),
        mock.patch.object(sys, "argv", ["noisyrank", *map(str, arguments)]),
        mock.patch.dict(os.environ, {k: str(v) for k, v in (env or {}).items()}, clear=bool(env)),
        contextlib.chdir(cwd),
        pytest.raises(SystemExit) as end,
    ):
        main()
    printed, errors = (each.buffer.getvalue().decode() for each in (stdout, stderr))
    if isinstance(code := end.value.code, str):
        return _checked(status, 1, printed, f"{errors}{code}\n")
    return _checked(status, code or 0, printed, errors)


def spawn(*arguments, status=0, **options):
    """Like `run`, for tests of the process itself, and for commands that run side by side."""
    command = [sys.executable, "-m", "noisyrank_plugin", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    return _checked(status, result.returncode, result.stdout, result.stderr)


def _checked(expected, status, printed, errors):
    assert status == expected, printed + errors
    assert "Traceback" not in errors
    return printed if status == 0 else printed + errors
