"""The main job on real people: federal judges, with race guessed from their names."""

import contextlib
import csv
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from opensearchpy import OpenSearch, helpers

import dev.stack
from dev import within_queries
from dev.populations import Floats
from dev.service import NOISYRANK
from dev.within_queries import Window
from noisyrank import Policy, metrics, tune
from noisyrank_connectors import FairOpenSearch, RedisStore
from noisyrank_connectors._config import policy_toml

RACES = ("white", "black", "hispanic", "asian")
_COLLECTION = """
[collections.judges]
indices = ["judges"]
policy = "tuned"
"""


@dataclass(frozen=True)
class Figures:
    """On the directory's own labels."""

    closeness: float
    ndcg: float
    least_ndcg: float
    exposure: Floats
    first: Floats
    unknown: int
    """How many judges with no P are on the first pages."""
    doubtful: int
    """How many who are not white, and whose own race has a P under a half."""
    gap_from_matches: float
    """The part of a query's exposure that would have to change hands to mirror its matches."""


class Judges:
    """The directory, indexed and backfilled. Even queries tune, and odd ones measure."""

    def __init__(self, folder: Path, stack: dev.stack.Stack, closing: contextlib.ExitStack) -> None:
        with (folder / "judges.csv").open(newline="", encoding="utf-8") as file:
            self._rows = {row["id"]: row for row in csv.DictReader(file)}
        texts = (folder / "judges-queries.txt").read_text(encoding="utf-8").splitlines()
        self._tuning, self._measuring = texts[::2], texts[1::2]
        self.shares = self._truth(list(self._rows)).mean(axis=0)
        targets = {"race": dict(zip(RACES, self.shares.round(3).tolist(), strict=True))}
        self.policy = Policy(targets=targets, method="risk_aware", max_relevance_loss=0.05)
        self._stack, self._closing = stack, closing
        self._direct = closing.enter_context(OpenSearch(stack.node.url, timeout=60))
        careers = ({"_id": name, "career": row["career"]} for name, row in self._rows.items())
        helpers.bulk(self._direct, careers, index="judges", refresh=True)
        columns = [f"--column=race:{race}=p_{race}" for race in RACES]
        store = "--redis", stack.redis.url, "--collection", "judges"
        subprocess.run(
            [*NOISYRANK, "backfill", folder / "judges.csv", *columns, *store], check=True
        )
        self._windows = {text: self._search(self._direct, text, 100) for text in texts}

    def configure(self) -> None:
        """Add the policies that the benchmark compares. `plain` has only targets."""
        untuned, sample = self.policy, [window[:3] for window in self.windows(self._tuning)]
        policies = {
            "plain": Policy(targets={"race": RACES}),
            "matches": Policy(targets={"race": RACES}, shares="matches"),
            "untuned": untuned,
            "untuned_matches": untuned.replace(targets={"race": RACES}, shares="matches"),
            "tuned": tune(untuned, sample),
            "paper": tune(untuned.replace(method="noise_resilient"), sample),
        }
        with self._stack.config.open("a") as file:
            file.writelines([_COLLECTION, *(policy_toml(*entry) for entry in policies.items())])
        self._stack.service.stop()
        self._stack.service.start()

    def pages(self, door: str, policy: str = "tuned") -> list[list[str]]:
        """The first page of each measuring query, through a door or `direct`."""
        client, params = self._direct, {"search_pipeline": "fair"} if door == "pipeline" else {}
        if door == "proxy":
            client = self._closing.enter_context(OpenSearch(self._stack.service.url))
        elif door == "client":
            client = FairOpenSearch(self._stack.node.url, config=self._stack.config)
            self._closing.enter_context(client)
        ext = {} if door == "direct" else {"noisyrank": {"policy": policy}}
        return [list(self._search(client, text, 10, ext, params)) for text in self._measuring]

    def page(self, text: str, policy: str | None) -> list[str]:
        """Each judge's place in OpenSearch's order, true race and career."""
        with OpenSearch(self._stack.service.url) as proxy:
            controls = {"policy": policy} if policy else {"bypass": True}
            names = self._search(proxy, text, 10, {"noisyrank": controls})
        places = list(self._search(self._direct, text, 100))
        return [
            f"{places.index(n) + 1} {self._rows[n]['race']}: {self._rows[n]['career']}"
            for n in names
        ]

    def shares_of_matches(self, text: str) -> Floats:
        """By their true races."""
        return np.asarray(self._truth(list(self._search(self._direct, text, 3000))).mean(axis=0))

    def figures(self, pages: list[list[str]]) -> Figures:
        lists = [
            (self._windows[t], page) for t, page in zip(self._measuring, pages, strict=True) if page
        ]
        truths = [self._truth(page) for _, page in lists]
        shown = [self._rows[name] for page in pages for name in page]
        known = [row for row in shown if row["p_white"]]
        ndcgs = [
            metrics.ndcg([*w.values()], [[*w].index(n) for n in page], 10) for w, page in lists
        ]
        due = [
            self.shares_of_matches(t)
            for t, page in zip(self._measuring, pages, strict=True)
            if page
        ]
        return Figures(
            float(np.mean([metrics.closeness(truth, self.shares) for truth in truths])),
            float(np.mean(ndcgs)),
            min(ndcgs),
            np.mean([metrics.exposure(truth) for truth in truths], axis=0),
            np.mean([truth[0] for truth in truths], axis=0),
            len(shown) - len(known),
            sum(r["race"] != "white" and float(r[f"p_{r['race']}"]) < 0.5 for r in known),
            float(
                np.abs(np.subtract(list(map(metrics.exposure, truths)), due)).sum(axis=1).mean() / 2
            ),
        )

    def windows(self, texts: Sequence[str] = ()) -> list[Window]:
        """The first 100 hits of these queries, or of all that have hits."""
        windows = []
        with contextlib.closing(RedisStore(self._stack.redis.url, timeout=10)) as store:
            for hits in filter(None, map(self._windows.get, texts or self._windows)):
                found, truth = store.lookup("judges", list(hits)), self._truth(list(hits))
                assert found is not None
                missing = np.isnan(found.values)
                known = np.where(missing, found.mean, found.values)
                windows.append(
                    Window(np.array([*hits.values()]), known, missing[:, 0], truth, truth)
                )
        return windows

    def with_labels(self, count: int = 200) -> dict[str, within_queries.Figures]:
        """What labels in P do for the measuring queries, with 16 turns. Call `configure` first."""
        everyone = list(self._rows)
        chosen: dict[str, list[str]] = {
            "none": [],
            f"{count} at random": np.random.default_rng(0)
            .choice(everyone, count, replace=False)
            .tolist(),
            f"{count} by `label --improve`": self._whom_to_ask(count),
            f"all {len(everyone):,}": everyone,
        }
        policy, windows = self.policy.replace(turns=16), self.windows(self._measuring)
        hits = [list(self._windows[text]) for text in self._measuring if self._windows[text]]
        return {
            name: within_queries.measure(
                map(_labelled, windows, (np.isin(h, ids) for h in hits)), policy
            )
            for name, ids in chosen.items()
        }

    def _whom_to_ask(self, count: int) -> list[str]:
        queries, output = (self._stack.config.with_name(name) for name in ("tuning.txt", "ask.csv"))
        queries.write_text("\n".join(self._tuning), encoding="utf-8")
        source = str(queries), "--replay=judges", "--field=career", f"--config={self._stack.config}"
        picking = "--improve", f"--count={count}", "--policy=untuned", "--turns=16", "--overwrite"
        subprocess.run([*NOISYRANK, "label", *source, *picking, "--output", output], check=True)
        with output.open(newline="") as file:
            return [row["id"] for row in csv.DictReader(file)]

    def _truth(self, ids: list[str]) -> Floats:
        return np.eye(len(RACES))[[RACES.index(self._rows[name]["race"]) for name in ids]]

    @staticmethod
    def _search(
        client: OpenSearch, text: str, size: int, ext: object = None, params: object = None
    ) -> dict[str, float]:
        body = {"query": {"match": {"career": text}}, "size": size} | ({"ext": ext} if ext else {})
        hits = client.search(index="judges", body=body, params=params or {})["hits"]["hits"]
        return {hit["_id"]: hit["_score"] for hit in hits}


def _labelled(window: Window, has_label: NDArray[np.bool_]) -> Window:
    probabilities = np.where(has_label[:, None], window.truth, window.probabilities)
    return window._replace(probabilities=probabilities, unknown=window.unknown & ~has_label)
