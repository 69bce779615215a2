"""Starting, securing, reloading and stopping the service."""

import re
import ssl
import threading
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256

import pytest
from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from prometheus_client.parser import text_string_to_metric_families

from dev.processes import HOST, free_port, listening, wait_until
from dev.redis_server import RedisServer
from noisyrank_connectors import Collection
from noisyrank_connectors._config.settings import Config, OpenSearchSettings, load_config
from noisyrank_connectors._doctor.timing import time_policies
from noisyrank_connectors._opensearch.connection import make_client
from tests.conftest import fill, record, run
from tests.fakes import FakeServer, PrivateCA
from tests.plugin.conftest import ADMIN, IDS, SECRET, forty_hits, search


def total(http, name, **labels):
    families = text_string_to_metric_families(http.get("/_noisyrank/metrics", headers=ADMIN).text)
    samples = (sample for family in families for sample in family.samples)
    return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())


def test_init_writes_a_config_whose_comments_are_the_defaults(tmp_path):
    run("init", cwd=tmp_path)
    text = (tmp_path / "noisyrank.toml").read_text()
    spelled_out = Config(**tomllib.loads(re.sub(r"(?m)^# (\w+ = )", r"\1", text)))
    written = load_config(tmp_path / "noisyrank.toml")
    assert (
        spelled_out.policy(None).replace(window=None).model_dump()
        == written.policy(None).model_dump()
    )
    assert spelled_out.model_dump(exclude={"policies"}) == written.model_dump(exclude={"policies"})
    assert written.service.host == "127.0.0.1"
    assert "File exists" in run("init", cwd=tmp_path, status=1)


def test_doctor_and_serve_say_what_is_wrong(deployment, tmp_path):
    assert "noisyrank init" in run("doctor", cwd=tmp_path, status=1)
    deployment.redis_url = f"redis://:hunter2@{HOST}:{free_port()}"
    deployment.write([f"http://{HOST}:{free_port()}"])
    printed = run("doctor", cwd=tmp_path, status=1)
    assert "NOISYRANK_REDIS_URL" in printed
    assert "NOISYRANK_OPENSEARCH_URL" in printed
    assert "hunter2" not in printed
    taken = deployment.upstream.server_port
    assert "cannot listen" in run("serve", "--port", taken, cwd=tmp_path, status=1)
    deployment.write(service='tls_certificate = "absent.pem"')
    assert "tls_certificate" in run("serve", "--port", taken, cwd=tmp_path, status=1)


def test_metrics_add_up_across_workers_even_dead_ones(deployment):
    http = deployment.start(workers=2)
    for frozen in deployment.service.workers():
        frozen.suspend()
        assert [search(deployment).status_code for _ in range(3)] == [200] * 3
        time.sleep(0.3)  # A worker that is killed loses its last batch of times and exposure.
        frozen.resume()
    frozen.kill()
    assert total(http, "noisyrank_searches_total", door="proxy", outcome="reranked") == 6
    assert total(http, "noisyrank_coverage_sum") == 6
    for step in ("opensearch", "lookup", "rank"):
        assert total(http, "noisyrank_step_seconds_count", step=step) == 6
    before, after = (
        total(http, "noisyrank_exposure_total", group="gender:woman", order=order) / 6
        for order in ("before", "after")
    )
    assert before == 0
    assert 0.35 < after < 0.6 * SECRET


def test_a_worker_that_dies_during_its_health_check_is_replaced(deployment):
    deployment.start()
    [worker] = deployment.service.workers()
    worker.suspend()
    time.sleep(1.5)
    worker.kill()
    wait_until(lambda: "died" in deployment.service.log.read_text(), "the supervisor to see it", 15)
    assert search(deployment).headers["x-noisyrank-outcome"] == "reranked"


def test_a_bad_config_is_not_loaded_even_by_a_new_worker(deployment):
    http = deployment.start()
    deployment.write(policy=", tolerance = 2")
    wait_until(
        lambda: search(deployment).headers["x-noisyrank-outcome"] == "already_fair", "a reload"
    )
    for count, bad in enumerate(["[policies", "", "[stage]\ndeadlin_ms = 1"], 1):
        deployment.config.write_text(bad)
        wait_until(
            lambda count=count: (
                total(http, "noisyrank_config_reloads_total", result="refused") == count
            ),
            "the refusal",
        )
    assert "did you mean deadline_ms" in deployment.service.log.read_text()
    assert http.get("/_noisyrank/ready").json() == {"status": "ready", "config": "stale"}
    [worker] = deployment.service.workers()
    worker.kill()
    assert search(deployment).headers["x-noisyrank-outcome"] == "already_fair"
    deployment.write()
    wait_until(lambda: search(deployment).headers["x-noisyrank-outcome"] == "reranked", "a reload")


def test_shutdown_drains_then_finishes_what_is_in_flight(deployment):
    release = threading.Event()
    deployment.write(service="drain_seconds = 3")
    deployment.upstream.answer = lambda request: release.wait(60) and forty_hits(request)
    http, process = deployment.start(), deployment.service.process
    with ThreadPoolExecutor() as pool:
        slow = pool.submit(search, deployment)
        wait_until(lambda: deployment.upstream.received, "the search")
        process.terminate()
        wait_until(lambda: http.get("/_noisyrank/ready").status_code == 503, "draining")
        wait_until(lambda: not listening(deployment.service.port), "the port to close")
        release.set()
    assert slow.result().headers["x-noisyrank-outcome"] == "reranked"
    assert process.wait(60) == 0


def test_several_nodes_share_the_load_and_cover_for_each_other(deployment):
    with FakeServer(forty_hits) as second:
        deployment.write([f"http://{HOST}:{free_port()}", deployment.upstream.url, second.url])
        http = deployment.start()
        for _ in range(3):
            assert http.get("/people/_search").status_code == 200
            assert http.post("/_bulk", content=b"x" * 100_000).status_code == 200
        assert deployment.upstream.received
        assert second.received
        assert len(second.received + deployment.upstream.received) == 6
    deployment.upstream.__exit__()
    assert http.get("/people/_search").json()["error"]["type"] == "noisyrank_bad_gateway"


@pytest.mark.parametrize("trusted", [True, False])
def test_tls_on_both_sides_with_a_private_ca(deployment, tmp_path, trusted):
    ca = PrivateCA(tmp_path)
    with FakeServer(forty_hits, tls=ca.server) as node:
        deployment.write(
            [node.url],
            opensearch=f'ca_file = "{ca.file}"' if trusted else "",
            service=f'tls_certificate = "{ca.certificate}"',
        )
        reply = deployment.start(tls=ca.client).get("/people/_search")
    assert (reply.status_code, len(node.received)) == ((200, 1) if trusted else (502, 0))


AWS = {
    "AWS_ACCESS_KEY_ID": "id",
    "AWS_SECRET_ACCESS_KEY": "key",
    "AWS_EC2_METADATA_DISABLED": "true",
}


def test_a_region_alone_lends_no_identity(deployment):
    deployment.write(opensearch='aws_region = "eu-west-1"')
    http = deployment.start(environment=AWS)
    http.get("/people/_search")
    http.delete("/people", headers={"Authorization": "Basic b3du"})
    logins = [sent.headers.get("authorization") for sent in deployment.upstream.received]
    assert logins == [None, "Basic b3du"]


def test_sigv4_signs_what_is_really_sent(deployment):
    deployment.write(opensearch='aws_region = "eu-west-1"\nlend_aws_identity = true')
    http = deployment.start(environment=AWS)
    stale = {"Authorization": "AWS4-HMAC-SHA256 stale", "X-Amz-Date": "20000101T000000Z"}
    http.get("/people/_search?size=3&q=a%3Ab+c&preference=_local", headers=stale)
    http.put("/people/_doc/a%20b", content=b"x" * 100_000, headers=stale)
    canonical = ["/people/_search?preference=_local&q=a%3Ab%20c", "/people/_doc/a%20b"]
    auth = SigV4Auth(Credentials("id", "key"), "es", "eu-west-1")
    for sent, target in zip(deployment.upstream.received, canonical, strict=True):
        names, signature = re.findall(
            "(?:Headers|Signature)=([^,]+)", sent.headers["authorization"]
        )
        headers = {name: sent.headers[name] for name in names.split(";")}
        request = AWSRequest(sent.method, deployment.upstream.url + target, headers, sent.body)
        request.context["timestamp"] = sent.headers["x-amz-date"]
        text = auth.string_to_sign(request, auth.canonical_request(request))
        assert headers["x-amz-content-sha256"] == sha256(sent.body).hexdigest()
        assert auth.signature(text, request) == signature


def test_every_series_exists_before_its_first_event(deployment):
    text = deployment.start().get("/_noisyrank/metrics", headers=ADMIN).text
    for series in (
        'searches_total{door="proxy",outcome="fallback",policy="equal",reason="timeout"}',
        'searches_total{door="endpoint",outcome="skipped",policy="equal",reason="no_probabilities"}',
        'config_reloads_total{result="refused"}',
        'log_lost_total{log="ubi"}',
        'exposure_due_total{group="gender:woman",policy="equal"}',
    ):
        assert f"noisyrank_{series} 0.0" in text


@pytest.mark.parametrize(("method", "tries"), [("PUT", 1), ("DELETE", 1), ("POST", 1), ("GET", 2)])
def test_only_a_read_is_sent_again_when_the_connection_drops(deployment, method, tries):
    http = deployment.start()
    deployment.upstream.answer = lambda request: 1 / 0  # The server hangs up, having acted.
    assert http.request(method, "/people/_doc/1").status_code == 502
    assert (len(deployment.upstream.received) > 1) == (tries > 1)


@pytest.mark.parametrize("is_login", [False, True])
def test_a_certificate_that_tls_requires_is_presented_but_lends_nothing(
    deployment, tmp_path, is_login
):
    def answer(request):
        user = "alice" if request.headers["authorization"] == "alice's" else is_login and "proxy"
        if request.target.endswith("authinfo"):
            return (200, {"user_name": user}) if user else (401, {})
        return forty_hits(request)

    ca = PrivateCA(tmp_path)
    ca.server.load_verify_locations(ca.file)
    ca.server.verify_mode = ssl.CERT_REQUIRED
    with FakeServer(answer, tls=ca.server) as node:
        deployment.write(
            [node.url], opensearch=f'ca_file = "{ca.file}"\nclient_certificate = "{ca.certificate}"'
        )
        http = deployment.start()
        statuses = [
            http.get("/people/_search", headers=headers).status_code
            for headers in ({"Authorization": "alice's"}, {"Authorization": "junk"}, {})
        ]
    assert statuses == ([200, 401, 401] if is_login else [200] * 3)


def test_an_address_without_a_port_means_what_a_url_means():
    settings = OpenSearchSettings(urls=["http://localhost/path", "https://localhost"])
    assert [host["port"] for host in make_client(settings).transport.hosts] == [80, 443]


def test_doctor_on_aws(deployment, tmp_path):
    def serverless(request):
        if request.target.startswith("/_cat/indices"):
            return 200, []
        return (
            forty_hits(request)
            if "/_search?" in request.target and "pipeline" not in request.target
            else (404, {})
        )

    deployment.upstream.answer = serverless
    deployment.write(
        opensearch='aws_region = "eu-west-1"\naws_service = "aoss"\nlend_aws_identity = true'
    )
    bare = {"HOME": str(tmp_path), "AWS_EC2_METADATA_DISABLED": "true"}
    assert "there are no AWS credentials" in run("doctor", cwd=tmp_path, env=bare, status=1)
    printed = run(
        "doctor",
        cwd=tmp_path,
        env=bare | {"AWS_ACCESS_KEY_ID": "id", "AWS_SECRET_ACCESS_KEY": "key"},
    )
    assert "Serverless answers" in printed
    assert "whoever can reach it has its rights" in printed


def test_doctor_times_each_policy_against_the_deadline():
    policies = {"huge": {"targets": {"a": list("abcdefgh")}, "top_n": 200}}
    [finding] = time_policies(Config(policies=policies, stage={"deadline_ms": 0.01}))
    assert (finding.status, "lower top_n" in finding.detail) == ("problem", True)


def test_a_policy_with_a_group_that_the_store_lacks_waits_for_it(deployment):
    def config_is():
        return http.get("/_noisyrank/ready").json()["config"]

    http = deployment.start()
    deployment.write(policy=', targets.age = ["young", "old"]')
    wait_until(lambda: config_is() == "stale", "the refusal")
    assert "needs age:young, age:old" in deployment.service.log.read_text()
    assert search(deployment).headers["x-noisyrank-outcome"] == "reranked"
    with Collection(deployment.redis_url, deployment.name) as collection:
        fill(
            collection,
            (record(name, 0.5) | {"age": {"young": 1, "old": 0}} for name in IDS),
            {"gender": ["woman", "man"], "age": ["young", "old"]},
        )
    wait_until(lambda: config_is() == "current", "the reload")
    assert deployment.service.log.read_text().count("old configuration stays") == 1


def test_an_outage_of_redis_does_not_let_a_waiting_policy_in(deployment):
    def config_is():
        return http.get("/_noisyrank/ready").json()["config"]

    with RedisServer() as redis, Collection(redis.url, deployment.name) as collection:
        fill(collection, (record(name, 0.5) for name in IDS))
        deployment.redis_url = redis.url
        deployment.write()
        http = deployment.start()
        deployment.write(policy=', targets.age = ["young", "old"]')
        wait_until(lambda: config_is() == "stale", "the refusal")
        redis.stop()
        time.sleep(5)  # Long enough for the worker to ask again.
        assert config_is() == "stale"
