"""What every layer shares: errors, names and ids, and the files that commands write."""

from noisyrank_connectors._base.errors import (
    FairnessUnavailable,
    OpenSearchError,
    StoreError,
    StoreUnavailable,
    import_extra,
    missing_permission,
)
from noisyrank_connectors._base.names import canonical, check_collection, id_problems
from noisyrank_connectors._base.output import check_writable, create, whole_file

__all__ = [
    "FairnessUnavailable",
    "OpenSearchError",
    "StoreError",
    "StoreUnavailable",
    "canonical",
    "check_collection",
    "check_writable",
    "create",
    "id_problems",
    "import_extra",
    "missing_permission",
    "whole_file",
]
