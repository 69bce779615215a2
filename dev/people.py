"""Synthetic profiles, with a simulated gender classifier that is biased against women."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from opensearchpy import OpenSearch, helpers

_SHARE_OF_WOMEN = {
    "engineer": 0.3,
    "nurse": 0.8,
    "designer": 0.5,
    "analyst": 0.4,
    "teacher": 0.65,
    "pilot": 0.15,
}
JOBS = list(_SHARE_OF_WOMEN)
SKILLS = [
    "planning",
    "mentoring",
    "writing",
    "research",
    "budgets",
    "safety",
    "testing",
    "hiring",
    "training",
    "quality",
]

_MAPPINGS = {
    "properties": {
        "summary": {"type": "text"},
        "job": {"type": "keyword"},
        "team": {"type": "keyword"},
        "years": {"type": "integer"},
        "key": {"type": "keyword"},
        "embedding": {"type": "object", "enabled": False},
        "about": {"type": "text", "index": False},
    }
}


@dataclass(frozen=True)
class Person:
    id: str
    source: dict[str, Any]
    woman: bool
    p_woman: float

    @property
    def record(self) -> dict[str, Any]:
        return {"id": self.id, "gender": {"woman": self.p_woman, "man": round(1 - self.p_woman, 4)}}


def synthetic_people(count: int = 3000, seed: int = 7) -> list[Person]:
    rng = np.random.default_rng(seed)
    return [_person(number, rng) for number in range(count)]


def _person(number: int, rng: np.random.Generator) -> Person:
    job = str(rng.choice(JOBS, p=[0.3, 0.14, 0.14, 0.14, 0.14, 0.14]))
    woman = bool(rng.random() < _SHARE_OF_WOMEN[job])
    # Men repeat their job title more, which BM25 rewards: this is the ranking's bias.
    mentions = 1 + rng.binomial(6, 0.3 if woman else 0.42)
    skills = rng.choice(SKILLS, rng.integers(3, 30)).tolist()
    summary = " ".join(rng.permutation([job] * mentions + skills))
    source = {
        "key": f"p{number:04}",
        "summary": summary,
        "job": job,
        "team": f"team-{rng.integers(400)}",
        "years": int(rng.integers(40)),
    }
    return Person(f"p{number:04}", source, woman, _classify(woman, rng))


def _classify(woman: bool, rng: np.random.Generator) -> float:
    """A signal that is twice as noisy for women, turned into a probability by Bayes' rule."""
    signal = rng.normal(1.5, 1.2) if woman else rng.normal(-1.5, 0.6)
    as_woman = 0.44 * np.exp(-(((signal - 1.5) / 1.2) ** 2) / 2) / 1.2
    as_man = 0.56 * np.exp(-(((signal + 1.5) / 0.6) ** 2) / 2) / 0.6
    return round(float(as_woman / (as_woman + as_man)), 4)


def embedding(text: str) -> list[float]:
    """A stand-in for a model: how often each job and skill is named, at unit length."""
    counts = np.array([text.split().count(word) for word in (*JOBS, *SKILLS)]) + 0.1
    return list((counts / np.linalg.norm(counts)).round(4).tolist())


def index_people(
    client: OpenSearch, index: str, people: list[Person], *, vectors: bool = False, **settings: Any
) -> None:
    """`vectors` adds the field `vector`, and needs the k-NN plugin."""
    settings = {"number_of_shards": 1, "number_of_replicas": 0} | settings
    properties: dict[str, Any] = dict(_MAPPINGS["properties"])
    if vectors:
        method = {"name": "hnsw", "engine": "lucene", "space_type": "l2"}
        properties["vector"] = {"type": "knn_vector", "dimension": 16, "method": method}
        settings["knn"] = True
    body = {"settings": settings, "mappings": {"properties": properties}}
    client.indices.create(index=index, body=body)

    def source(person: Person) -> dict[str, Any]:
        return person.source | ({"vector": embedding(person.source["summary"])} if vectors else {})

    actions = ({"_index": index, "_id": p.id, "_source": source(p)} for p in people)
    helpers.bulk(client, actions, request_timeout=120)
    client.indices.refresh(index=index)
