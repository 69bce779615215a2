import os
import subprocess
import sys
import uuid
from pathlib import Path

import pytest
from hypothesis import settings

from dev.java import QUICK_START
from dev.redis_server import RedisServer
from noisyrank_connectors import Collection

os.environ.setdefault("OPENSEARCH_JAVA_OPTS", QUICK_START)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share servers go to one worker."""
    for item in items:
        line = getattr(getattr(item, "callspec", None), "params", {}).get("stack")
        shared = "production" if "production" in item.fixturenames else line
        item.add_marker(pytest.mark.xdist_group(shared or item.path.stem))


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


def fill(collection, records, groups=None, **options):
    generation = collection.begin(groups or {"gender": ["woman", "man"]})
    collection.write(generation, records)
    collection.commit(generation, **options)
    return generation


def record(name, woman):
    return {"id": name, "gender": {"woman": woman, "man": round(1 - woman, 6)}}


def run(*arguments, status=0, **options):
    """Run the command as a user would, and return what it printed."""
    command = [sys.executable, "-m", "noisyrank_plugin", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert result.returncode == status, result.stdout + result.stderr
    assert "Traceback" not in result.stderr
    return result.stdout if status == 0 else result.stdout + result.stderr
