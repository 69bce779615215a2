"""A table of people's answers, for `store confirm`."""

from collections.abc import Mapping
from dataclasses import replace

from noisyrank import InputError
from noisyrank_connectors._base import canonical, id_problems, in_source
from noisyrank_connectors._config import CollectionSettings, SourceSettings
from noisyrank_connectors._evidence.building import declared_source
from noisyrank_connectors._store import REFUSED, Said, Schema
from noisyrank_connectors._tables import Table

_MAX_ROWS = 2_000_000


def read_answers(
    table: Table, id_column: str, schema: Schema, configured: CollectionSettings | None
) -> dict[str, dict[str, str]]:
    """Each id's group, or `REFUSED`, by attribute. They are read as declared answers are."""
    own = {canonical(n): each for n, each in (configured.sources if configured else {}).items()}
    sources = [
        replace(
            declared_source(name, own.get(name) or SourceSettings(groups=groups)),
            groups=groups,
            declared=name,
        )
        for name, groups in schema.groups.items()
        if name in table
    ]
    if not sources:
        raise InputError(f"{table.name} has no column named {' or '.join(schema.groups)}")
    person = in_source(configured.person_field or "") if configured else ""
    id_column = person if person and person in table else id_column
    given: dict[str, dict[str, str]] = {}
    for chunk in table:
        ids = chunk.ids(id_column)
        chunk.problems.update(id_problems(ids) | chunk.problems)
        for source in sources:
            answers = {Said.REFUSAL: REFUSED} | dict(enumerate(source.groups, 1))
            for row, answer in enumerate(map(answers.get, source.answers(chunk).tolist())):
                if answer is None:
                    continue
                if given.setdefault(ids[row], {}).setdefault(source.attribute, answer) != answer:
                    chunk.problems.setdefault(
                        row, f"the id was given another {source.attribute} earlier"
                    )
        chunk.check()
        if len(given) > _MAX_ROWS:
            raise InputError(f"{table.name} is over the limit of {_MAX_ROWS:,} documents")
    if not given:
        raise InputError(f"{table.name} has no answers: fill in {' or '.join(schema.groups)}")
    return given


def answers_by_person(
    answers: Mapping[str, Mapping[str, str]], people: Mapping[str, str]
) -> dict[str, dict[str, str]]:
    """`people` has the person of each id that is a document's. A refusal on one holds for all."""
    merged: dict[str, dict[str, str]] = {}
    for name, given in answers.items():
        own = merged.setdefault(person := people.get(name, name), {})
        for attribute, answer in given.items():
            earlier = own.setdefault(attribute, answer)
            if REFUSED in (earlier, answer):
                own[attribute] = REFUSED
            elif earlier != answer:
                raise InputError(f"the documents of {person} are given different {attribute}")
    return merged
