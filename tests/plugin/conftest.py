"""A service in front of a fake OpenSearch, which shows what is sent and can misbehave."""

import contextlib
import json

import httpx
import pytest

from dev.service import Service
from noisyrank_connectors import Collection
from tests.conftest import fill, forget, record
from tests.fakes import FakeServer

SECRET = 0.9137
"""The probability that the last 20 of 40 documents are women's."""
IDS = [f"d{number}" for number in range(40)]
TOKEN, ADMIN = ({"Authorization": f"Bearer {token}"} for token in ("plain", "admin"))

_AS_IN_THE_PAPER = 'targets.gender = ["woman", "man"], shares = "equal", max_relevance_loss = 1'
_CONFIG = """
redis = {{ url = "{redis}", timeout_ms = 5000 }}
policies.equal = {{ {paper}, window = 40 {policy} }}
collections.{name} = {{ indices = ["people"], policy = "equal" }}
[stage]
deadline_ms = 10000
{stage}
[opensearch]
urls = {urls}
{opensearch}
[service]
token = "plain"
admin_token = "admin"
{service}
"""


def forty_hits(request):
    hits = [{"_id": name, "_score": 40.0 - at} for at, name in enumerate(IDS)]
    size = json.loads(request.body or b"{}").get("size", 10) if "_search" in request.target else 0
    return 200, {"hits": {"hits": hits[:size]}}


def search(deployment):
    """On a new connection, so that any worker may get it."""
    return httpx.get(f"{deployment.service.url}/people/_search", trust_env=False, timeout=60)


class Deployment(contextlib.ExitStack):
    def __init__(self, redis_url, folder):
        super().__init__()
        self.redis_url, self.name = redis_url, f"test-{folder.name}"
        self.config = folder / "noisyrank.toml"
        self.upstream = self.enter_context(FakeServer(forty_hits))
        collection = self.enter_context(Collection(redis_url, self.name))
        self.callback(forget, collection)
        fill(collection, (record(name, SECRET * (at >= 20)) for at, name in enumerate(IDS)))

    def write(self, urls=None, **lines):
        blank = dict.fromkeys(["policy", "stage", "opensearch", "service"], "")
        listed = json.dumps(urls or [self.upstream.url])
        self.config.write_text(
            _CONFIG.format(
                redis=self.redis_url,
                name=self.name,
                urls=listed,
                paper=_AS_IN_THE_PAPER,
                **blank | lines,
            )
        )

    def start(self, **options):
        if not self.config.exists():
            self.write()
        self.service = self.enter_context(Service(self.config, **options))
        self.http = self.enter_context(
            httpx.Client(
                base_url=self.service.url,
                trust_env=False,
                timeout=60,
                verify=options.get("tls") or False,
            )
        )
        return self.http


@pytest.fixture
def deployment(redis_url, tmp_path):
    with Deployment(redis_url, tmp_path) as made:
        yield made


@pytest.fixture(scope="module")
def _shared(redis_url, tmp_path_factory):
    with Deployment(redis_url, tmp_path_factory.mktemp("service")) as made:
        made.write(service="access_log = true\nmax_body_bytes = 1000000")
        made.start()
        yield made


@pytest.fixture
def running(_shared):
    _shared.upstream.answer = forty_hits
    _shared.upstream.received.clear()
    return _shared
