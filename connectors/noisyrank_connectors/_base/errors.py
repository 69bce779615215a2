"""The connectors' branches of the exception tree."""

import importlib
import re
from types import ModuleType

from noisyrank import NoisyRankError


class StoreError(NoisyRankError):
    """The store is out of reach, or refuses an operation."""


class StoreUnavailable(StoreError):
    """Redis did not answer. Trying again later may work."""


class OpenSearchError(NoisyRankError):
    """OpenSearch is out of reach, or refuses a request of ours."""


class FairnessUnavailable(NoisyRankError):
    """A search could not be re-ranked, and its policy fails closed."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise NoisyRankError(
            f"{purpose} needs {error.name}: install noisyrank with the extra [{extra}]"
        ) from None


def missing_permission(refusal: object) -> str | None:
    """What the security plugin's error says is lacking. The rest might quote a document."""
    text = str(getattr(refusal, "args", refusal))
    found = re.search(r"no permissions for \[(.*?)\] and User \[name=([^,]*)", text)
    return found and f"the user {found[2]} lacks the permission {found[1] or 'for this index'}"
