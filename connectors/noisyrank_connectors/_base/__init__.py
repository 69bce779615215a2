"""What every layer shares: errors, names and ids, and the files that commands write."""

from noisyrank_connectors._base.errors import (
    FairnessUnavailable,
    OpenSearchError,
    StoreError,
    StoreUnavailable,
    import_extra,
    missing_permission,
)
from noisyrank_connectors._base.garbage import gc_paused
from noisyrank_connectors._base.names import (
    canonical,
    check_collection,
    could_be_confused,
    id_problems,
    in_source,
)
from noisyrank_connectors._base.output import check_writable, create, whole_file

__all__ = [
    "FairnessUnavailable",
    "OpenSearchError",
    "StoreError",
    "StoreUnavailable",
    "canonical",
    "check_collection",
    "check_writable",
    "could_be_confused",
    "create",
    "gc_paused",
    "id_problems",
    "import_extra",
    "in_source",
    "missing_permission",
    "whole_file",
]
