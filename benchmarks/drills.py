"""`make drills`: faults under load. It exits with 1 if any drill fails."""

import contextlib
import dataclasses
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

import dev.stack
from benchmarks import overload
from benchmarks.http_client import Connection
from benchmarks.load import DOORS, Answer, Load
from benchmarks.serving import QUERIES
from dev.people import synthetic_people
from dev.processes import wait_until
from dev.service import NOISYRANK, Service
from noisyrank_plugin._commands import print_table

SETTINGS = """
[policies.equal]
targets.gender = { woman = 0.5, man = 0.5 }
window = 200
[stage]
cache_size = 0
"""
SLOWEST = 0.8
"""Twice the plugin's timeout, which is the longer of the two deadlines."""
_HOLD = 3


class Drills:
    def __init__(self, stack: dev.stack.Stack) -> None:
        self.stack, self.load = stack, Load(stack)
        self._config = stack.config.read_text()

    def steady(self) -> None:
        time.sleep(_HOLD)

    def kill_and_restart_redis(self) -> None:
        self.stack.redis.stop()
        self._expect("store_unavailable")
        self.stack.redis.start()

    def freeze_redis(self) -> None:
        self.stack.redis.signal(signal.SIGSTOP)
        self._expect("store_unavailable")
        self.stack.redis.signal(signal.SIGCONT)

    def kill_a_worker(self) -> None:
        busiest = max(self.stack.service.workers(), key=lambda worker: worker.cpu_times().user)
        busiest.kill()
        wait_until(lambda: self._logged("startup complete") == 3, "a new worker")

    def switch_and_roll_back_a_generation(self) -> None:
        people = [dataclasses.replace(p, p_woman=1 - p.p_woman) for p in synthetic_people()]
        dev.stack.backfill(people, self.stack.redis)
        for command in ("rollback", "prune"):
            where = "--redis", self.stack.redis.url, "--collection", "people"
            subprocess.run([*NOISYRANK, "store", command, *where], check=True)

    def reload_a_good_and_a_bad_config(self) -> None:
        self._configure("window = 200", "window = 200\ntolerance = 1.2")
        self.stack.config.write_text("[policies")
        wait_until(
            lambda: self._logged("old configuration stays") == 2, "both workers to refuse it"
        )
        time.sleep(1)
        self._configure()

    def shut_down_gracefully(self) -> None:
        """Like a load balancer, the proxy's clients leave once it is not ready."""
        service = self.stack.service
        assert service.process
        service.process.terminate()
        with (
            contextlib.closing(Connection(service.port)) as probe,
            contextlib.suppress(RuntimeError),
        ):
            while probe.send("/_noisyrank/ready"):
                time.sleep(0.1)
        time.sleep(0.5)
        self.load.paused.add("proxy")
        if service.process.wait(30):
            raise RuntimeError("the service did not exit cleanly")
        self._expect("service_unavailable")
        service.start()
        self.load.paused.clear()

    def index_and_delete(self) -> None:
        """Hits from the first page go, change and come back, with a refresh each time."""
        self.load.changing = True
        time.sleep(1)
        self._expect("fair")
        with self.stack.node.client() as client:
            for query in QUERIES:
                hits = client.search(index="people", body={"query": query})["hits"]["hits"]
                gone, changed = hits[0], hits[1]
                client.delete(index="people", id=gone["_id"], refresh=True)
                edit = {"doc": {"summary": "retired"}}
                client.update(index="people", id=changed["_id"], body=edit, refresh=True)
                for hit in (gone, changed):
                    client.index(index="people", id=hit["_id"], body=hit["_source"], refresh=True)

    def under_load(self, drill: Callable[[], None]) -> list[object]:
        with self.load.clients([*DOORS, *DOORS]):
            time.sleep(1)
            drill()
            self._await_fairness()
        may_break = 2 if drill == self.kill_a_worker else 0
        return _verdict(drill.__name__.replace("_", " "), self.load.take(), may_break)

    def overload(self, workers: int) -> list[object]:
        """A costly policy makes the service the bottleneck."""
        usual, costly = self.stack.service, self.stack.config.with_name("costly.toml")
        costly.write_text(self._config.replace("window = 200", "window = 200\ntop_n = 120"))
        usual.stop()
        with Service(costly, port=usual.port, workers=workers) as service:
            found = overload.measure(service, self.load)
            costly.write_text(self._config)
            with self.load.clients([*DOORS]):
                self._await_fairness()
        self.load.take()
        usual.start()
        share = found.kept / found.capacity
        name = (
            f"five times capacity, workers = {workers}: {found.kept:.1f} of {found.capacity:.1f} "
            f"a second, {share:.1%}"
        )
        *row, verdict = _verdict(name, found.answers)
        return [*row, verdict if share >= 0.8 else "FAILED"]

    def throughput(self) -> Iterator[str]:
        for door in DOORS:
            spent = -sum(self.stack.service.cpu_seconds())
            with self.load.clients([door] * 4, first_page=True):
                time.sleep(15)
            answers, spent = self.load.take(), spent + sum(self.stack.service.cpu_seconds())
            p99 = 1000 * np.percentile([answer.seconds for answer in answers], 99)
            yield (
                f"{door}: {len(answers) / 15:.0f} searches a second at a p99 of {p99:.0f} ms, "
                f"which is {len(answers) / spent:.0f} for each second of the service's CPU."
            )

    def memory(self, requests: int = 100_000) -> list[object]:
        self._configure("cache_size = 0", "cache_size = 50")  # Small enough to turn over.
        sizes = []
        with self.load.clients([*DOORS, *DOORS], first_page=True):
            for mark in (requests // 10, requests + requests // 10):
                wait_until(lambda: len(self.load.answers) > mark, "the requests", 1800)  # noqa: B023
                sizes.append(
                    sum(worker.memory_info().rss for worker in self.stack.service.workers()) / 1e6
                )
        name = f"memory: {sizes[0]:.0f} MB, then {sizes[1]:.0f} MB after {requests:,} more"
        *row, verdict = _verdict(name, self.load.take())
        return [*row, verdict if sizes[1] < 1.05 * sizes[0] else "FAILED"]

    def _expect(self, reason: str) -> None:
        wait_until(lambda: any(a.outcome == reason for a in self.load.answers[-50:]), reason)
        time.sleep(_HOLD)

    def _await_fairness(self) -> None:
        seen = len(self.load.answers)

        def resumed() -> bool:
            latest = self.load.answers[seen:][-100:]
            fair = [answer.door for answer in latest if answer.outcome == "fair"]
            return len(fair) == 100 and len(set(fair)) == len(DOORS)

        wait_until(resumed, "re-ranking to resume")

    def _configure(self, old: str = "", new: str = "") -> None:
        before = self._logged("was reloaded")
        self.stack.config.write_text(self._config.replace(old, new) if old else self._config)
        wait_until(lambda: self._logged("was reloaded") == before + 2, "both workers to reload")

    def _logged(self, text: str) -> int:
        return self.stack.service.log.read_text().count(text)


def _verdict(name: str, answers: list[Answer], may_break: int = 0) -> list[object]:
    outcomes, slowest = Counter(a.outcome for a in answers), max(a.seconds for a in answers)
    broken = Counter(answer.door for answer in answers if answer.outcome == "broken")
    wrong = any(outcome.startswith(("WRONG", "no pipeline")) for outcome in outcomes)
    failed = wrong or broken["pipeline"] or broken["proxy"] > may_break or slowest > SLOWEST
    seen = ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.most_common())
    return [name, seen, f"{1000 * slowest:.0f} ms", "FAILED" if failed else "passed"]


def main() -> None:
    with contextlib.ExitStack() as closing:
        drills = Drills(dev.stack.start(closing, synthetic_people(), settings=SETTINGS, drain=2))
        with drills.load.clients([*DOORS]):  # For the JVM's compiler.
            time.sleep(20)
        drills.load.take()
        faults = (
            drills.steady,
            drills.kill_and_restart_redis,
            drills.freeze_redis,
            drills.kill_a_worker,
            drills.switch_and_roll_back_a_generation,
            drills.reload_a_good_and_a_bad_config,
            drills.shut_down_gracefully,
        )
        chosen = () if "--overload" in sys.argv else faults
        rows = [*map(drills.under_load, chosen), *map(drills.overload, (1, 2))]
        if not {"--quick", "--overload"} & set(sys.argv):
            print(*drills.throughput(), sep="\n")
            rows.append(drills.memory())
        rows.append(drills.under_load(drills.index_and_delete))  # Last: it re-orders tied hits.
    print_table(["drill", "searches", "slowest", ""], rows)
    sys.exit(any(row[-1] != "passed" for row in rows))


if __name__ == "__main__":
    main()
