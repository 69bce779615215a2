"""A logged search as it is read back, and the filters that find it."""

from collections.abc import Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Any

import msgspec

if TYPE_CHECKING:
    from opensearchpy import OpenSearch


class Attributes(
    msgspec.Struct,
    gc=False,
    omit_defaults=True,
    rename=lambda name: f"noisyrank_{name.rstrip('_')}",
):
    version: str
    arm: str = ""
    unit: str = ""
    collection: str = ""
    outcome: str = ""
    from_: int = 0
    ms: float = 0
    hit_indices: list[str] | None = None
    shadow_keys: list[str] | None = None
    shadow_outcome: str = ""
    experiment: str = ""
    salt: str = ""
    mode: str = ""
    policy: str = ""
    reason: str = ""
    sample_rate: float = 0
    original_keys: list[str] | None = None
    ndcg: float = 1


class Logged(
    msgspec.Struct, gc=False, rename={"ours": "query_attributes", "ids": "query_response_hit_ids"}
):
    """One page of one search, as it was served."""

    query_id: str
    timestamp: datetime
    ours: Attributes
    ids: list[str] = []
    application: str | None = None
    user_query: str | None = None

    @property
    def keys(self) -> list[str]:
        indices = self.ours.hit_indices
        return list(map("{}/{}".format, indices, self.ids)) if indices else self.ids


def attribute_filters(
    client: "OpenSearch", index: str, wanted: Mapping[str, str]
) -> list[dict[str, Any]]:
    """Queries for the records that have these values in our attributes."""
    terms = {f"query_attributes.noisyrank_{key}": value for key, value in wanted.items()}
    names = exact_fields(client, index, *terms)
    return [{"term": {names.get(field, field): value}} for field, value in terms.items()]


def exact_fields(client: "OpenSearch", index: str, *fields: str) -> dict[str, str]:
    """Each mapped field's name for exact matches. UBI's own mapping leaves some as text."""
    params = {"fields": ",".join(f"{field}*" for field in fields), "ignore_unavailable": "true"}
    mapped = client.field_caps(index=index, params=params)["fields"]
    return {
        field: f"{field}.keyword" if "text" in mapped[field] else field
        for field in fields
        if field in mapped
    }
