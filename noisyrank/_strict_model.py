"""The base of every settings model: frozen, closed to unknown keys, with plain errors."""

import difflib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, ValidationError

from noisyrank._errors import PolicyError


class _InvalidKeys(PolicyError):
    """Keeps each problem's key, so that an enclosing model can put its own in front."""

    def __init__(self, problems: list[tuple[tuple[object, ...], str]]) -> None:
        super().__init__(problems)
        self.problems = problems

    def __str__(self) -> str:
        return "; ".join(
            f"{'.'.join(map(str, key))}: {text}" if key else text for key, text in self.problems
        )


class StrictModel(BaseModel):
    """A pydantic model whose constructor raises `PolicyError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    if not TYPE_CHECKING:  # Type checkers should see the fields as the signature.

        def __init__(self, /, **fields: Any) -> None:
            try:
                super().__init__(**fields)
            except ValidationError as error:
                raise _InvalidKeys(list(_problems(error, type(self)))) from None


def _problems(
    error: ValidationError, model: type[BaseModel]
) -> Iterator[tuple[tuple[object, ...], str]]:
    for entry in error.errors():
        key, cause = entry["loc"], entry.get("ctx", {}).get("error")
        if isinstance(cause, _InvalidKeys):
            yield from (((*key, *inner), text) for inner, text in cause.problems)
        elif entry["type"] == "extra_forbidden":
            known = list(model.model_fields)
            near = difflib.get_close_matches(str(key[-1]), known, n=1)
            remedy = f"did you mean {near[0]}?" if near else f"the keys are {', '.join(known)}"
            yield key, f"unknown key ({remedy})"
        else:
            yield key, str(cause) if cause else entry["msg"][0].lower() + entry["msg"][1:]
