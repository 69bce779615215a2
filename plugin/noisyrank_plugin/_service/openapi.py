"""The OpenAPI description. Its schemas come from the types that the routes use."""

from importlib.metadata import version
from typing import Any

import msgspec

from noisyrank_connectors._log import Events
from noisyrank_connectors._stage import RerankRequest, RerankResponse


def describe() -> dict[str, Any]:
    (request, response, events), schemas = msgspec.json.schema_components(
        [RerankRequest, RerankResponse, Events], ref_template="#/components/schemas/{name}"
    )
    reranked = {
        "200": {"description": "The page, and its outcome.", **_json(response)},
        "424": {"description": "The hits could not be re-ranked, and the policy fails closed."},
    }
    accepted = _responses(("202", "How many were queued, and how many the full buffer dropped."))
    return {
        "openapi": "3.1.0",
        "info": {"title": "noisyrank", "version": version("noisyrank")},
        "paths": {
            "/_noisyrank/v1/rerank": _post("Re-rank one search's hits", request, reranked),
            "/_noisyrank/v1/events": _post("Log clicks and conversions", events, accepted),
            "/_noisyrank/live": _get(("200", "The worker is running.")),
            "/_noisyrank/ready": _get(("200", "Send traffic."), ("503", "It is shutting down.")),
            "/_noisyrank/metrics": _get(
                ("200", "Prometheus text. Exposure needs the admin token.")
            ),
        },
        "components": {
            "schemas": schemas,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _json(schema: dict[str, Any]) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": schema}}}


def _responses(*meanings: tuple[str, str]) -> dict[str, Any]:
    return {status: {"description": meaning} for status, meaning in meanings}


def _post(summary: str, body: dict[str, Any], responses: dict[str, Any]) -> dict[str, Any]:
    refusals = _responses(
        ("400", "The body is malformed, or past a limit."),
        ("401", "The token is missing or wrong."),
        ("413", "The body is too large."),
    )
    operation = {"summary": summary, "security": [{"token": []}], "responses": responses | refusals}
    return {"post": operation | {"requestBody": {"required": True, **_json(body)}}}


def _get(*meanings: tuple[str, str]) -> dict[str, Any]:
    return {"get": {"responses": _responses(*meanings)}}
