"""The register of what people have said: erasures, refusals and answers.

All else in Redis can be loaded again. This cannot, so it is kept in OpenSearch, and Redis holds a
copy. Start at `Register`.
"""

from noisyrank_connectors._store.register.entries import REFUSED, Entry, Kind
from noisyrank_connectors._store.register.erased import FORMAT_2_KEYS, ErasedPeople, erased_among
from noisyrank_connectors._store.register.exported import (
    REGISTER_COLUMN,
    read_register_cell,
    register_cell,
)
from noisyrank_connectors._store.register.index import RegisterIndex
from noisyrank_connectors._store.register.register import Register

__all__ = [
    "FORMAT_2_KEYS",
    "REFUSED",
    "REGISTER_COLUMN",
    "Entry",
    "ErasedPeople",
    "Kind",
    "Register",
    "RegisterIndex",
    "erased_among",
    "read_register_cell",
    "register_cell",
]
