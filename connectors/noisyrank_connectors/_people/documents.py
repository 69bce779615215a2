"""Tells people from their documents, in the collections that have a `person_field`."""

import contextlib
from collections.abc import Iterator, Set
from dataclasses import dataclass, field

from noisyrank_connectors._base import OpenSearchError, could_be_confused
from noisyrank_connectors._config import Config
from noisyrank_connectors._opensearch import IndexReader, Owners, connected


@dataclass
class Whose:
    """Who is meant by some ids."""

    people: dict[str, str]
    """For each id that was given, itself, or the person whose document it is."""
    documents: dict[str, str] = field(default_factory=dict)
    """The person of each of those people's documents."""

    @property
    def names(self) -> set[str]:
        return {*self.people, *self.people.values()}

    @property
    def distinct_documents(self) -> dict[str, str]:
        """Those whose ids cannot be somebody else's, and so can go in the register."""
        pairs = self.documents.items()
        return {
            name: own for name, own in pairs if name != own and not could_be_confused(name, own)
        }


def whose(config: Config, ids: Set[str], held: Set[str], unreached: list[str]) -> Whose:
    """`held` are those of the ids that such a collection has, and so knows to be people's."""
    found = Whose({name: name for name in ids})
    with _noting_failure(unreached), _owners(config) as every_index:
        for owners in every_index:
            for name, person in owners.of(ids - held).items():
                if could_be_confused(name, person):
                    unreached.append(
                        f"the person {person}, who has a document {name}. If they are meant, give "
                        "their own id, since both are numbers"
                    )
                else:
                    found.people[name] = person
            found.documents |= owners.documents_of(found.names)
    return found


@contextlib.contextmanager
def _owners(config: Config) -> Iterator[list[Owners]]:
    fields = {
        ",".join(each.searchable): each.person_field
        for each in config.collections.values()
        if each.person_field and each.searchable
    }
    if not (fields and config.opensearch.is_given):
        yield []
        return
    with connected(config.opensearch) as client:
        yield [Owners(IndexReader(client, name), person) for name, person in fields.items()]


@contextlib.contextmanager
def _noting_failure(unreached: list[str]) -> Iterator[None]:
    try:
        yield
    except OpenSearchError as error:
        unreached.append(f"their documents, which could not be looked up: {error}")
