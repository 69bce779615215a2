"""A collection that is to be written, with the servers that its configuration names."""

import contextlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from noisyrank import InputError
from noisyrank_connectors._backfill.index_answers import IndexAnswers, should_ask_index
from noisyrank_connectors._base import could_be_confused
from noisyrank_connectors._config import Config
from noisyrank_connectors._opensearch import Owners, connected, register_index
from noisyrank_connectors._store import Writer


@dataclass(frozen=True)
class Destination:
    config: Config
    collection: str

    @property
    def person_field(self) -> str | None:
        settings = self.config.collection(self.collection)
        return settings.person_field if settings else None

    def people_of(self, ids: Collection[str]) -> dict[str, str]:
        """With a `person_field`, the person of each id that is one of their documents."""
        settings = self.config.collection(self.collection)
        can_ask = settings and settings.searchable and self.config.opensearch.is_given
        if not (settings and settings.person_field and can_ask):
            return {}
        with connected(self.config.opensearch) as client:
            people = Owners(IndexAnswers.of(client, settings).index, settings.person_field).of(ids)
        for name, person in people.items():
            if could_be_confused(name, person):
                raise InputError(
                    f"{name} is no person of the index, but a document of {person}. Both are "
                    "numbers, so give the person's id, or leave out somebody who has gone"
                )
        return people

    def writer(self, timeout: float = 30.0) -> Writer:
        url = self.config.redis.url.get_secret_value()
        return Writer.open(url, self.collection, timeout, register_index(self.config.opensearch))

    def mapped(self, fields: set[str]) -> set[str]:
        """Those of the fields that its indices are known to have."""
        settings = self.config.collection(self.collection)
        if not (settings and settings.searchable and self.config.opensearch.is_given):
            return set()
        with connected(self.config.opensearch) as client:
            return IndexAnswers.of(client, settings).index.mapped(fields)

    @contextlib.contextmanager
    def index_answers(
        self, *, has_own: bool, is_whole: bool = False
    ) -> Iterator[IndexAnswers | None]:
        """What to complete an input with, unless it `has_own` fields of answers."""
        settings = self.config.collection(self.collection)
        if has_own or not (
            settings and should_ask_index(self.config, self.collection, is_whole=is_whole)
        ):
            yield None
            return
        with connected(self.config.opensearch) as client:
            yield IndexAnswers.of(client, settings)
