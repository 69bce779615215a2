"""The shards that a name stands for now, and what would make it another source."""

from dataclasses import dataclass
from typing import Any

from noisyrank_connectors._opensearch import Index, IndexReader

Identity = dict[str, Any]


@dataclass(frozen=True)
class Shard:
    index: Index
    number: int
    alias_filter: dict[str, Any] | None
    node: str
    """Where its primary is."""
    primary: str
    """It changes when another copy takes over, and when the primary's node restarts."""

    @property
    def name(self) -> str:
        return f"{self.index.uuid} {self.number}"


@dataclass(frozen=True)
class Topology:
    shards: list[Shard]
    """Those that have a primary."""
    without_primary: int
    identities: dict[str, Identity]
    """For the uuid of each index that is open."""
    closed: dict[str, str]
    """The name of each that is not."""

    def changes_since(self, identities: dict[str, Identity]) -> list[str]:
        """How the indices differ from these, apart from new ones and what cannot be seen now."""
        changes = []
        for uuid, before in identities.items():
            now = self.identities.get(uuid)
            if now is None and uuid not in self.closed:
                changes.append(f"the index {before['name']} has gone, or was made anew")
            elif now and now["history"] != before["history"]:
                changes.append(f"{before['name']} was restored from a snapshot")
            elif now and now["filter"] != before["filter"]:
                changes.append(f"the alias's filter on {before['name']} has changed")
            elif now and now["shards"] != before["shards"] and not self.without_primary:
                changes.append(f"the alias's routing on {before['name']} has changed")
        return changes


def find_topology(reader: IndexReader) -> Topology:
    indices = reader.look()
    # Beside search replicas, only a preference brings the primaries into this list.
    params = {"ignore_unavailable": "true", **reader.on_primaries}
    found = reader.client.search_shards(index=reader.name, params=params)
    if not found["indices"].keys() <= indices.keys():
        indices = reader.look()
    filters = {name: entry.get("filter") for name, entry in found["indices"].items()}
    opened = {n: index for n, index in indices.items() if n in filters and not index.is_closed}
    shards, without_primary = [], 0
    for copies in found["shards"]:
        if copies and copies[0]["index"] not in opened:
            continue
        if (copy := next(filter(_is_primary, copies), None)) is None:
            without_primary += 1
            continue
        process = found["nodes"][copy["node"]].get("ephemeral_id")
        primary = f"{copy['allocation_id']['id']} {process}"
        index = opened[copy["index"]]
        shards.append(Shard(index, copy["shard"], filters[index.name], copy["node"], primary))
    identities = {
        index.uuid: {
            "name": name,
            "history": index.history,
            "filter": filters[name],
            "shards": sorted(shard.number for shard in shards if shard.index is index),
        }
        for name, index in opened.items()
    }
    closed = {index.uuid: name for name, index in indices.items() if name not in opened}
    return Topology(shards, without_primary, identities, closed)


def _is_primary(copy: dict[str, Any]) -> bool:
    return bool(copy["primary"]) and copy["state"] in ("STARTED", "RELOCATING")
