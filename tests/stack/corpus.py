"""Synthetic indices with a field of every kind that the generated searches use."""

import random

from opensearchpy import helpers

from tests.stack.harness import PEOPLE

WORDS = ["engineer", "nurse", "planning", "mentoring", "writing", "research", "safety", "testing"]
TEAMS = [f"t{number}" for number in range(90)]
ROUTES = ["north", "south", "east", "west"]

_PROPERTIES = {
    "key": {"type": "keyword"},
    "summary": {"type": "text", "store": True, "term_vector": "with_positions_offsets"},
    "about": {"type": "object", "enabled": False},
    "job": {"type": "keyword", "store": True},
    "team": {"type": "keyword"},
    "desk": {"type": "long"},
    "years": {"type": "integer"},
    "rating": {"type": "float"},
    "joined": {"type": "date"},
    "home": {"type": "geo_point"},
    "hint": {"type": "completion"},
    "posts": {
        "type": "nested",
        "properties": {"title": {"type": "text"}, "likes": {"type": "integer"}},
    },
}


def create(client, index, names, *, shards, filler, copies=1, joins=False):
    """With `copies`, custom routing puts each id on several shards, as different documents."""
    relation = {"kin": {"type": "join", "relations": {"mentor": "pupil"}}} if joins else {}
    settings = {"number_of_shards": shards, "number_of_replicas": 0}
    body = {"settings": settings, "mappings": {"properties": _PROPERTIES | relation}}
    client.indices.create(index=index, body=body)
    rng, documents = random.Random(f"{shards} {filler}"), []
    for at, name in enumerate(names):
        for route in ROUTES if copies > 1 else [ROUTES[at // 2 % 4]]:
            kin = {"name": "pupil", "parent": names[at - 1]} if at % 2 else "mentor"
            more = {"kin": kin} if joins else {}
            source = _source(name, rng, filler) | more
            documents.append({"_id": name, "_routing": route, "_source": source})
    for part in (documents[::2], documents[1::2]):  # Each shard gets two segments.
        helpers.bulk(client, part, index=index, refresh=True)


def pad(client, index, count):
    """Makes an index large, with documents of nobody's that tie behind those already there."""
    rng = random.Random(count)
    sources = (
        {"key": f"0{number}", "summary": " ".join(rng.choices(WORDS, k=2) + ["more"] * 30)}
        for number in range(count)
    )
    documents = ({"_id": each["key"], "_routing": rng.choice(ROUTES), **each} for each in sources)
    helpers.bulk(client, documents, index=index, refresh=True, chunk_size=5000)


def _source(name, rng, filler):
    source = PEOPLE[name].source | {
        "about": "filler " * (filler // 7),
        "team": rng.choice(TEAMS),
        "desk": 2**60 + rng.randrange(120),
        "rating": round(rng.random(), 2),
        "joined": f"20{rng.randrange(10, 25)}-0{rng.randrange(1, 10)}-15",
        "home": {"lat": rng.randrange(-50, 50), "lon": rng.randrange(-50, 50)},
        "hint": {"input": rng.choice(WORDS), "weight": rng.randrange(10**6)},
        "posts": [
            {"title": " ".join(rng.choices(WORDS, k=rng.randint(1, 5))), "likes": rng.randrange(9)}
            for _ in range(rng.randrange(4))
        ],
    }
    return {key: v for key, v in source.items() if key != "team" or rng.random() > 0.05}
