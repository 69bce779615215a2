"""Checks true groups against a collection, and stores those that it may hold."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from noisyrank import InputError
from noisyrank_connectors._base import canonical
from noisyrank_connectors._store.batch import encode_ids
from noisyrank_connectors._store.confirmed import REFUSED, Labels
from noisyrank_connectors._store.documents import Documents
from noisyrank_connectors._store.generation import Generation
from noisyrank_connectors._store.schema import Origin

Refusals = Mapping[str, Sequence[str]]
"""For each document, the attributes that its person would rather not give."""

_PART = 2000


@dataclass
class Confirmation:
    """Each is a number of documents."""

    stored: int = 0
    opted_out: int = 0
    """They had a label that was passed over."""
    declared_otherwise: int = 0
    """Their own word says another group, and stays in force."""
    new: int = 0
    """The collection did not have them."""


def confirm(documents: Documents, labels: Labels, refusals: Refusals) -> Confirmation:
    """If any label is bad, nothing is stored."""
    live, result = documents.require_live(), Confirmation()
    checked = iter(_checked(labels, live).items())
    while part := dict(itertools.islice(checked, _PART)):
        allowed = _allowed(documents, live, part, result)
        documents.confirm(allowed)
        result.stored += len(allowed)
    refused = {name: dict.fromkeys(attributes, REFUSED) for name, attributes in refusals.items()}
    documents.confirm(refused)
    documents.renew_mean()
    return result


def _checked(labels: Labels, live: Generation) -> dict[str, dict[str, str]]:
    encode_ids(list(labels))
    checked = {
        name: {canonical(attribute): canonical(group) for attribute, group in groups.items()}
        for name, groups in labels.items()
        if groups
    }
    for name, groups in checked.items():
        for attribute, group in groups.items():
            if group not in live.groups.get(attribute, ()):
                known = ", ".join(live.schema.columns)
                raise InputError(f"the {attribute} of {name!r} is not one of {known}")
    return checked


def _allowed(
    documents: Documents, live: Generation, labels: Labels, result: Confirmation
) -> dict[str, dict[str, str]]:
    ids, schema = list(labels), live.schema
    allowed = {name: dict(groups) for name, groups in labels.items()}
    for at in documents.erased_among(ids, keyed_by_index=documents.is_keyed_by_index(live)):
        allowed[ids[at]].clear()
    stored = documents.read(live, ids)
    for name, row, origins in zip(
        stored.ids, stored.values, stored.all_origins(schema), strict=True
    ):
        own = dict(zip(schema.groups, origins, strict=True))
        allowed[name] = {a: g for a, g in allowed[name].items() if own[a] != Origin.OPTED_OUT}
        chances = schema.document(row)
        if any(own[a] == Origin.DECLARED and not chances[a][g] for a, g in allowed[name].items()):
            result.declared_otherwise += 1
    result.opted_out += sum(allowed[name] != labels[name] for name in ids)
    kept = {name: groups for name, groups in allowed.items() if groups}
    result.new += len(kept.keys() - set(stored.ids))
    return kept
