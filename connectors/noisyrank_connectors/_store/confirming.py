"""Checks true groups against a collection, and enters them in the register."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from noisyrank import InputError
from noisyrank_connectors._base import canonical
from noisyrank_connectors._store.batch import encode_ids
from noisyrank_connectors._store.connection import translated_errors
from noisyrank_connectors._store.documents import Documents
from noisyrank_connectors._store.generation import Generation
from noisyrank_connectors._store.register import REFUSED, Entry

Labels = Mapping[str, Mapping[str, str]]
"""For each document, the true group in some of its attributes."""
Refusals = Mapping[str, Sequence[str]]
"""For each document, the attributes that its person would rather not give."""


@dataclass(frozen=True)
class Confirmation:
    """Each is a number of documents."""

    stored: int
    opted_out: int
    """They had a label that was passed over."""
    declared_otherwise: int
    """Their own word says another group, and stays in force."""
    new: int
    """The collection did not have them."""


@translated_errors()
def confirm(documents: Documents, labels: Labels, refusals: Refusals) -> Confirmation:
    """If any label is bad, nothing is stored."""
    live, answers = documents.require_live(), documents.answers
    encode_ids([*labels, *refusals])
    groups = _entries(labels, live)
    refused = [
        Entry("confirmed", live.collection, attribute, key, REFUSED)
        for key, attributes in refusals.items()
        for attribute in attributes
    ]
    answers.restore()
    present, erased = set(documents.read(live, list(labels)).ids), answers.erased(list(labels))
    taken = answers.register.say([entry for entry in groups if entry.key not in erased])
    answers.register.say(refused)
    answers.publish()
    documents.renew_mean()
    stored, names = {entry.key for entry in taken}, {entry.name for entry in taken}
    return Confirmation(
        stored=len(stored),
        opted_out=len({entry.key for entry in groups if entry.name not in names}),
        declared_otherwise=_count_declared_otherwise(documents, taken),
        new=len(stored - present),
    )


def _entries(labels: Labels, live: Generation) -> list[Entry]:
    entries = [
        Entry("confirmed", live.collection, canonical(attribute), key, canonical(group))
        for key, groups in labels.items()
        for attribute, group in groups.items()
    ]
    for entry in entries:
        if entry.answer not in live.groups.get(entry.attribute, ()):
            known = ", ".join(live.schema.columns)
            raise InputError(f"the {entry.attribute} of {entry.key!r} is not one of {known}")
    return entries


def _count_declared_otherwise(documents: Documents, confirmed: Sequence[Entry]) -> int:
    answers = {Entry("declared", e.collection, e.attribute, e.key, None).name: e for e in confirmed}
    declared = documents.answers.register.copy.get(answers)
    return len({e.key for e in declared if e.answer and e.answer != answers[e.name].answer})
