"""How many of a generation's documents have each origin."""

import numpy as np

from noisyrank_connectors._store.schema import Origin, Origins, Schema

_REPORTED = Origin.DECLARED, Origin.CONFIRMED, Origin.INFERRED, Origin.UNKNOWN, Origin.OPTED_OUT


class Census:
    def __init__(self, schema: Schema) -> None:
        self._counts = {name: np.zeros(len(Origin), dtype=int) for name in schema.groups}

    def add(self, origins: Origins) -> None:
        for counts, column in zip(self._counts.values(), origins.T, strict=True):
            counts += np.bincount(column, minlength=len(Origin))

    @property
    def attributes(self) -> list[str]:
        return list(self._counts)

    def count(self, attribute: str, origin: Origin) -> int:
        return int(self._counts[attribute][origin])

    def share(self, attribute: str, origin: Origin) -> float:
        return self.count(attribute, origin) / max(int(self._counts[attribute].sum()), 1)

    def as_json(self) -> dict[str, dict[str, int]]:
        return {
            name: {origin.name.lower(): self.count(name, origin) for origin in _REPORTED}
            for name in self._counts
        }
