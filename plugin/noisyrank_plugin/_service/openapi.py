"""The OpenAPI description. Its schemas come from the types that the routes use."""

from importlib.metadata import version
from typing import Any

import msgspec

from noisyrank_connectors._stage.question import Answer, Question


def describe() -> dict[str, Any]:
    (question, answer), schemas = msgspec.json.schema_components(
        [Question, Answer], ref_template="#/components/schemas/{name}"
    )
    rerank = {
        "summary": "Re-rank one search's hits",
        "security": [{"token": []}],
        "requestBody": {"required": True, **_json(question)},
        "responses": _responses(
            ("400", "The body is malformed, or past a limit."),
            ("401", "The token is missing or wrong."),
            ("413", "The body is too large."),
            ("424", "The hits could not be re-ranked, and the policy fails closed."),
        )
        | {"200": {"description": "The page, and its outcome.", **_json(answer)}},
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "noisyrank", "version": version("noisyrank")},
        "paths": {
            "/_noisyrank/v1/rerank": {"post": rerank},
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


def _get(*meanings: tuple[str, str]) -> dict[str, Any]:
    return {"get": {"responses": _responses(*meanings)}}
