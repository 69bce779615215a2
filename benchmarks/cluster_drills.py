"""`make drills`, on three nodes: a deployment's whole life, from install to uninstall, under load.

It exits with 1 if any drill fails.
"""

import contextlib
import signal
import statistics
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path

import dev.stack
from benchmarks.cluster_load import DOORS, ClusterLoad
from benchmarks.http_client import Connection
from benchmarks.serving import QUERIES, sending, timings
from benchmarks.sync_drill import SyncDrill, as_row
from dev.opensearch_node import RELEASES
from dev.people import synthetic_people
from dev.plugin import plugin_zip
from dev.processes import wait_until
from dev.redis_server import RedisServer, redis_cluster, redis_sentinel
from dev.service import NOISYRANK, Service
from noisyrank_plugin._commands import print_table

SETTINGS = "[policies.equal]\ntargets.gender = { woman = 0.5, man = 0.5 }\nwindow = 200\n"
RELEASE = RELEASES["2"]
PEOPLE = 6000
"""Enough for small hits to be fetched in two phases."""
SLOWEST_AT_THE_PROXY = 10
FROZEN_SERVICE_MAY_ADD = 0.005


class ClusterDrills:
    """There are two replicas of the service. The nodes call only the first."""

    def __init__(self, closing: contextlib.ExitStack) -> None:
        self.closing, self.people = closing, synthetic_people(PEOPLE)
        self.stack = stack = dev.stack.start(
            closing, self.people, settings=SETTINGS, workers=1, cluster=[None] * 3
        )
        assert stack.cluster
        self.cluster, self._config = stack.cluster, stack.config.read_text()
        self.services = [stack.service, closing.enter_context(Service(stack.config))]
        self.load = ClusterLoad(stack, [service.url for service in self.services])
        self.fair_doors = {"client", "proxy"}

    def install_the_plugin_node_by_node(self) -> None:
        self._roll(plugin_zip(RELEASE))
        self._pipeline("install", "--default-for", "people")
        self.fair_doors = set(DOORS)

    def kill_a_node(self) -> None:
        node = self.cluster.nodes[0]
        node.stop()
        time.sleep(10)
        node.start()
        self.cluster.wait_until_green()

    def freeze_a_node(self) -> None:
        self._freeze(manager=False)

    def freeze_the_cluster_manager(self) -> None:
        self._freeze(manager=True)

    def freeze_the_service(self) -> str | None:
        """Its proxy's clients wait, as they would for a frozen node, so they are held back."""
        paths = "/people/_search", "/people/_search?search_pipeline=_none"
        with self.load.holding_back("proxy"):
            self.services[0].signal(signal.SIGSTOP)
            time.sleep(5)
            with contextlib.closing(Connection(self.cluster.nodes[0].port)) as node:
                times = timings({path: sending(node, path) for path in paths}, 5 * len(QUERIES))
            self.services[0].signal(signal.SIGCONT)
        ours, own = map(statistics.median, times.values())
        verdict = "" if ours - own < FROZEN_SERVICE_MAY_ADD else "FAILED: "
        return f"{verdict}median {1000 * ours:.1f} ms, against {1000 * own:.1f} ms without us"

    def fail_over_sentinel(self, primary: RedisServer) -> None:
        primary.signal(signal.SIGSTOP)
        self._expect("store_unavailable")

    def fail_over_redis_cluster(self, primary: RedisServer) -> None:
        primary.stop()
        self._expect("store_unavailable")

    def replace_the_services(self) -> None:
        for service in self.services:
            service.finish()
            service.start()
            time.sleep(5)  # For clients to find it again.

    def uninstall(self) -> None:
        self._pipeline("remove")
        self.fair_doors = {"client", "proxy"}
        self._roll(None)

    def use_redis(self, url: str) -> None:
        dev.stack.backfill(self.people, self.stack.redis, url)
        self.stack.config.write_text(self._config.replace(self.stack.redis.url, url))
        time.sleep(3)  # For the services to reload, and for Redis's replicas to catch up.

    def under_load(self, drill: Callable[..., str | None], *arguments: object) -> list[object]:
        with self.load.clients():
            self._await_fairness()
            note = drill(*arguments) or ""
            self._await_fairness()
        answers = self.load.answers
        outcomes = Counter(answer.outcome for answer in answers)
        slowest = {door: max(a.seconds for a in answers if a.door == door) for door in DOORS}
        failed = any(text.startswith(("WRONG", "FAILED")) for text in (*outcomes, note))
        failed |= slowest["proxy"] > SLOWEST_AT_THE_PROXY
        seen = ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.most_common())
        waits = ", ".join(f"{door} {seconds:.1f} s" for door, seconds in slowest.items())
        name = drill.__name__.replace("_", " ") + f": {note}" * bool(note)
        row: list[object] = [name, seen, waits, "FAILED" if failed else "passed"]
        print(*row, sep=" | ", file=sys.stderr, flush=True)
        return row

    def routes_taken(self) -> list[object]:
        """A drill says nothing of a route that none of its searches took."""
        counts = self.services[0].counter("routes", "door", "route")
        wanted = list(product(("proxy", "endpoint"), ("one_phase", "two_phase")))
        seen = ", ".join(f"{counts[each]:,} {' '.join(each)}" for each in wanted)
        verdict = "passed" if all(counts[each] for each in wanted) else "FAILED"
        return ["every route was taken", seen, "", verdict]

    def _freeze(self, *, manager: bool) -> None:
        with self.cluster.client() as client:
            leader = int(client.cat.cluster_manager(format="json")[0]["node"][-1])
        node = self.cluster.nodes[leader if manager else leader - 1]
        node.signal(signal.SIGSTOP)
        time.sleep(20)
        node.signal(signal.SIGCONT)
        time.sleep(5)
        self.cluster.wait_until_green()

    def _roll(self, plugin: Path | None) -> None:
        for node in self.cluster.nodes:
            self.cluster.restart_with(node, plugin)

    def _pipeline(self, *arguments: str) -> None:
        command = [*NOISYRANK, "pipeline", *arguments, "--config", str(self.stack.config)]
        subprocess.run(command, check=True)

    def _expect(self, reason: str) -> None:
        wait_until(lambda: any(a.outcome == reason for a in self.load.answers[-50:]), reason)

    def _await_fairness(self) -> None:
        seen = len(self.load.answers)

        def resumed() -> bool:
            latest = [a for a in self.load.answers[seen:] if a.door in self.fair_doors][-60:]
            fair = [answer.door for answer in latest if answer.outcome == "fair"]
            return len(fair) == 60 and set(fair) == self.fair_doors

        wait_until(resumed, "re-ranking to resume", 120)


def _redis_failovers(drills: ClusterDrills) -> Sequence[list[object]]:
    with contextlib.ExitStack() as closing:
        url, primary = redis_sentinel(closing)
        drills.use_redis(url)
        sentinel = drills.under_load(drills.fail_over_sentinel, primary)
        url, nodes = redis_cluster(closing, replicas=True)
        # Only the node that will die is configured, so the others must be remembered.
        drills.use_redis(url.partition(",")[0])
        cluster = drills.under_load(drills.fail_over_redis_cluster, nodes[0])
    drills.use_redis(drills.stack.redis.url)
    return sentinel, cluster


def main() -> None:
    with contextlib.ExitStack() as closing:
        drills = ClusterDrills(closing)
        faults = (
            drills.install_the_plugin_node_by_node,
            drills.kill_a_node,
            drills.freeze_a_node,
            drills.freeze_the_cluster_manager,
            drills.freeze_the_service,
        )
        changes = drills.replace_the_services, drills.uninstall
        rows = [*map(drills.under_load, faults), drills.routes_taken(), *_redis_failovers(drills)]
        rows += map(drills.under_load, changes)
        rows.append(as_row(*SyncDrill(drills.stack).run()))
    print_table(["drill", "searches", "slowest", ""], rows)
    sys.exit(any(row[-1] != "passed" for row in rows))


if __name__ == "__main__":
    main()
