"""A table of people's answers, for `store confirm`."""

from dataclasses import dataclass, field, replace

from noisyrank import InputError
from noisyrank_connectors._base import canonical, id_problems
from noisyrank_connectors._config import CollectionSettings, SourceSettings
from noisyrank_connectors._evidence.labels import checked_labels
from noisyrank_connectors._store import Schema
from noisyrank_connectors._tables import Table

_MAX_ROWS = 2_000_000


@dataclass
class Answers:
    groups: dict[str, dict[str, str]] = field(default_factory=dict)
    refusals: dict[str, list[str]] = field(default_factory=dict)


def read_answers(
    table: Table, id_column: str, schema: Schema, configured: CollectionSettings | None
) -> Answers:
    """A blank is no answer. One of a source's `refusals` opts the person out of that attribute."""
    attributes = [name for name in schema.groups if name in table]
    if not attributes:
        raise InputError(f"{table.name} has no column named {' or '.join(schema.groups)}")
    sources = {canonical(n): each for n, each in (configured.sources if configured else {}).items()}
    given: dict[str, dict[str, str]] = {}
    for chunk in table:
        ids = chunk.ids(id_column)
        chunk.problems.update(id_problems(ids) | chunk.problems)
        for attribute in attributes:
            source = sources.get(attribute) or SourceSettings(groups=schema.groups[attribute])
            spellings = {canonical(k): canonical(v) for k, v in source.label_map.items()}
            own = chunk.under(
                replace(chunk.options, label_map=spellings | dict(chunk.options.label_map))
            )
            labels = checked_labels(own, attribute, schema.groups[attribute], source.refusals)
            for row, (name, label) in enumerate(zip(ids, labels, strict=True)):
                if label and given.setdefault(name, {}).setdefault(attribute, label) != label:
                    chunk.problems.setdefault(row, f"the id was given another {attribute} earlier")
        chunk.check()
        if len(given) > _MAX_ROWS:
            raise InputError(f"{table.name} is over the limit of {_MAX_ROWS:,} documents")
    if not given:
        raise InputError(f"{table.name} has no answers: fill in {', '.join(attributes)}")
    answers = Answers()
    for name, labels_given in given.items():
        for attribute, label in labels_given.items():
            if label in schema.groups[attribute]:
                answers.groups.setdefault(name, {})[attribute] = label
            else:
                answers.refusals.setdefault(name, []).append(attribute)
    return answers
