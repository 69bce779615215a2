"""`make experiment`: simulated users, through the real proxy, OpenSearch and Redis, to a report."""

import contextlib
import functools
import subprocess
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from opensearchpy import OpenSearch

import dev.stack
from dev.people import JOBS, SKILLS, synthetic_people
from dev.processes import ROOT
from dev.service import NOISYRANK
from noisyrank_analysis._traffic import SIMULATED
from noisyrank_connectors._config import load_config
from noisyrank_plugin._commands import progress_bar

USERS = 4000
SETTINGS = """
[policies.equal]
targets.gender = { woman = 0.5, man = 0.5 }
method = "risk_aware"
max_relevance_loss = 0.02

[experiments.fair-search]
salt = "simulation"
arms.control = {}
arms.treatment = { policy = "equal" }
"""


def visit(proxy: OpenSearch, index: str, token: str, user: int) -> None:
    """Users differ in how much they search and click. Nobody here cares about fairness.

    A hit at rank r is seen with chance 1 / r. The nearer its score to the best, the more it tempts.
    """
    rng, events = np.random.default_rng(user), list[dict[str, Any]]()
    eagerness = rng.beta(3, 4)
    for _ in range(rng.geometric(1 / 3)):
        text = f"{rng.choice(JOBS)} {rng.choice(SKILLS)}"
        ubi = {"client_id": f"user-{user}", "user_query": text, "application": SIMULATED}
        body = {"query": {"match": {"summary": text}}, "ext": {"ubi": ubi}}
        response = proxy.search(index=index, body=body)
        query_id, best = response["ext"]["ubi"]["query_id"], response["hits"]["max_score"]
        for rank, hit in enumerate(response["hits"]["hits"], 1):
            if rng.random() < eagerness * (hit["_score"] / best) ** 2 / rank:
                event = {"query_id": query_id, "object_id": hit["_id"], "position": rank}
                events += [event, *[event | {"action_name": "purchase"}] * (rng.random() < 0.1)]
    headers = {"Authorization": f"Bearer {token}"}
    proxy.transport.perform_request("POST", "/_noisyrank/v1/events", body=events, headers=headers)


def simulate(url: str, index: str, token: str, users: int) -> None:
    with (
        contextlib.closing(OpenSearch(url, pool_maxsize=4, timeout=60)) as proxy,
        ThreadPoolExecutor(4) as pool,
        progress_bar("users", users) as progress,
    ):
        for done, _ in enumerate(
            pool.map(functools.partial(visit, proxy, index, token), range(users))
        ):
            progress(done)


def main() -> None:
    people, page = synthetic_people(), ROOT / ".cache/experiment.html"
    with contextlib.ExitStack() as closing:
        stack = dev.stack.start(closing, people, settings=SETTINGS)
        token = load_config(stack.config).service.token
        print(f"Sending {USERS:,} simulated users through the proxy.", flush=True)
        simulate(stack.service.url, "people", token.get_secret_value() if token else "", USERS)
        stack.service.finish()
        labels = stack.redis.folder / "labels.csv"
        labels.write_text("id,gender\n" + "".join(f"{p.id},{'wo' * p.woman}man\n" for p in people))
        flags = "--config", stack.config, "--labels", labels, "--html", page, "--overwrite"
        subprocess.run([*NOISYRANK, "experiment", "report", "--margin", "10%", *flags], check=True)
    print(f"\nThe report is in {page.relative_to(ROOT)}.")


if __name__ == "__main__":
    main()
