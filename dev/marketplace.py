"""A synthetic talent marketplace. People have a profile for each office, and work for firms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from opensearchpy import OpenSearch, helpers

SHARE_OF_WOMEN = {"engineer": 0.17, "nurse": 0.87, "designer": 0.5}
CITIES = [f"city{number}" for number in range(12)]
_KEYWORDS = "key", "person", "firm", "city"
_PROPERTIES = {name: {"type": "keyword"} for name in _KEYWORDS} | {
    "title": {"type": "text"},
    "merit": {"type": "float"},
    "p_woman": {"type": "double"},
    "private": {"type": "boolean"},
    "gender": {"type": "keyword"},
}


@dataclass(frozen=True)
class Marketplace:
    profiles: dict[str, dict[str, Any]]
    is_woman: dict[str, bool]
    """By person."""

    @classmethod
    def synthetic(cls, people: int, *, bias: float, seed: int = 0, tag: str = "") -> "Marketplace":
        """A woman's merit is lower by `bias` standard deviations. Men have more profiles."""
        rng, profiles, is_woman = np.random.default_rng(seed), dict[str, Any](), {}
        for person in (f"{tag}u{number}" for number in range(people)):
            title = str(rng.choice(list(SHARE_OF_WOMEN)))
            woman = is_woman[person] = bool(rng.random() < SHARE_OF_WOMEN[title])
            odds = SHARE_OF_WOMEN[title] / (1 - SHARE_OF_WOMEN[title])
            odds *= np.exp(4 * rng.normal(2 if woman else -2))
            shared = {"person": person, "title": title, "p_woman": round(odds / (1 + odds), 4)}
            shared["firm"] = f"firm{min(rng.zipf(1.4), 500)}"
            for _ in range(1 + rng.poisson(0.9 if bias and not woman else 0.45)):
                name = f"{tag}d{len(profiles)}"
                merit = round(float(np.exp(0.05 * rng.normal(-bias * woman))), 6)
                profiles[name] = shared | {"key": name, "merit": merit, "city": rng.choice(CITIES)}
        return cls(profiles, is_woman)

    def index(self, client: OpenSearch, name: str, shards: int = 2) -> None:
        settings = {"number_of_shards": shards, "number_of_replicas": 0}
        body = {"settings": settings, "mappings": {"properties": _PROPERTIES}}
        client.indices.create(index=name, body=body)
        documents = ({"_id": key, **profile} for key, profile in self.profiles.items())
        helpers.bulk(client, documents, index=name, refresh=True, chunk_size=5000)

    def share_of_women(self, title: str, city: str | None = None) -> float:
        """Of the people who match, by their true groups."""
        own = (each for each in self.profiles.values() if each["title"] == title)
        people = {each["person"] for each in own if city in (None, each["city"])}
        return float(np.mean([self.is_woman[person] for person in people]))


def query(title: str, city: str | None = None) -> dict[str, Any]:
    filters = [{"match": {"title": title}}, *([{"term": {"city": city}}] if city else [])]
    merit = {"field_value_factor": {"field": "merit"}, "boost_mode": "replace"}
    return {"function_score": {"query": {"bool": {"filter": filters}}, **merit}}
