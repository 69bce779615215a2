"""Shows and erases all that is held about one person."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from noisyrank import InputError
from noisyrank_connectors._base import OpenSearchError, StoreError, id_problems
from noisyrank_connectors._config import Config, load_config, parse_config
from noisyrank_connectors._log import ERASED, KEY_LISTS, Record, logged_name
from noisyrank_connectors._opensearch import connected
from noisyrank_connectors._people.in_log import LogSearch
from noisyrank_connectors._store import (
    Client,
    OptOuts,
    PersonIn,
    Writer,
    collection_names,
    connect,
    disconnect,
    translated_errors,
)

Findings = dict[str, Any]
BEYOND = [
    "the documents themselves, in your own indices and the files that you load from",
    "Redis's snapshots, append-only files and backups",
    "OpenSearch's snapshots, and the old copies of changed records until their segments merge",
    "exports, lists of labels, rejects files and reports that were written earlier",
    "fields of your own in the log, and any other system's logs",
]


class People:
    """Answers a person's request, in every collection that Redis has and in the log.

    `config` is the path of a configuration file. Without one, the `NOISYRANK_*` variables give the
    addresses. An id is a document's `_id`, or with `unit=True` the unit of somebody who searched.

    Each answer is a dictionary that can be saved as JSON. Its `unreached` lists what could not be
    done, and `beyond` what noisyrank can never reach.
    """

    def __init__(self, config: str | Path | None = None) -> None:
        self._requests = Requests(load_config(config) if config else parse_config(b"", "settings"))

    def show(self, id: str, *, unit: bool = False) -> Findings:
        """Everything that is held. It includes their probabilities."""
        return self._requests.show(id, unit=unit)

    def erase(self, id: str, *, unit: bool = False) -> Findings:
        """Remove it all, and leave an opt-out so that it never returns. It is safe to repeat."""
        return self._requests.erase(id, unit=unit)

    def allow(self, id: str, *, unit: bool = False) -> Findings:
        """Remove that opt-out. Nothing that was erased comes back."""
        return self._requests.allow(id, unit=unit)


@dataclasses.dataclass(frozen=True)
class Requests:
    config: Config
    with_log: bool = True

    def show(self, name: str, *, unit: bool) -> Findings:
        answer = _answer(name, unit=unit)
        name = _checked(name, unit=unit)
        keys = [name]
        with self._redis() as client:
            answer["erased"] = bool(OptOuts(client, of_units=unit).having([name]))
            for collection, person, own in () if unit else self._holdings(client, name, answer):
                keys += own
                copies = list(map(dataclasses.asdict, person.copies(own)))
                if (labels := person.labels(own)) or copies:
                    answer["collections"][collection] = {"copies": copies, "confirmed": labels}
        with _noting_failure(answer), contextlib.ExitStack() as stack:
            if log := self._log(stack, answer):
                answer["log"] = _of_unit(log, name) if unit else _of_document(log, name, keys)
        return answer

    def erase(self, name: str, *, unit: bool) -> Findings:
        answer = _answer(name, unit=unit)
        name = _checked(name, unit=unit)
        keys = [name]
        with self._redis() as client:
            opt_outs = OptOuts(client, of_units=unit)
            opt_outs.add(name)
            answer["erased"] = True
            for collection, person, own in () if unit else self._holdings(client, name, answer):
                opt_outs.add(name, own)
                keys += own
                labels = len(person.labels(own))
                if (copies := person.forget(own)) or labels:
                    answer["collections"][collection] = {"copies": copies, "confirmed": labels}
        with _noting_failure(answer), contextlib.ExitStack() as stack:
            if log := self._log(stack, answer):
                answer["log"] = log.delete_unit(name) if unit else log.redact_document(name, keys)
        return answer

    def allow(self, name: str, *, unit: bool) -> Findings:
        with self._redis() as client:
            was_erased = OptOuts(client, of_units=unit).remove(_checked(name, unit=unit))
            if was_erased and not unit:
                for collection in collection_names(client):
                    Writer(client, collection).positions.call_for_repair()
        return {"id": name, "unit": unit, "was_erased": was_erased, "unreached": []}

    def _holdings(
        self, client: Client, name: str, answer: Findings
    ) -> Iterator[tuple[str, PersonIn, list[str]]]:
        """Each collection, with the keys that the person has in it."""
        for collection in collection_names(client):
            settings = self.config.collection(collection)
            is_keyed = settings.key_includes_index if settings else None
            person = PersonIn(Writer(client, collection).documents, name, is_keyed)
            try:
                found = person.keys()
            except StoreError as error:
                answer["unreached"].append(f"the collection {collection}: {error}")
                continue
            answer["unreached"] += (
                f"{key} in {collection}, which may be somebody else's id: if it is this person's, "
                "give it as the id"
                for key in found.doubtful
            )
            yield collection, person, found.keys

    @contextlib.contextmanager
    def _redis(self) -> Iterator[Client]:
        with translated_errors():
            client = connect(self.config.redis.url.get_secret_value(), 30)
            try:
                yield client
            finally:
                disconnect(client)

    def _log(self, stack: contextlib.ExitStack, answer: Findings) -> LogSearch | None:
        if not self.with_log:
            answer["beyond"].insert(0, "the log, which was left out on request")
            return None
        return LogSearch(stack.enter_context(connected(self.config.opensearch)), self.config.log)


def _checked(name: str, *, unit: bool) -> str:
    stored = logged_name(name) if unit else name
    for problem in id_problems([stored]).values():
        raise InputError(problem)
    if name == ERASED:
        raise InputError(f"{ERASED} is not an id: it marks the places of those who were erased")
    return stored


def _answer(name: str, *, unit: bool) -> Findings:
    return {
        "id": name,
        "unit": unit,
        "erased": False,
        "collections": {},
        "log": None,
        "unreached": [],
        "beyond": BEYOND[2:] if unit else list(BEYOND),
    }


@contextlib.contextmanager
def _noting_failure(answer: Findings) -> Iterator[None]:
    try:
        yield
    except OpenSearchError as error:
        answer["unreached"].append(f"the log: {error}")


def _of_unit(log: LogSearch, unit: str) -> Findings:
    searches = [record for _, record in log.searches_by(unit)]
    events = log.events_by(unit, [record["query_id"] for record in searches])
    return {"searches": searches, "events": [event for _, event in events]}


def _of_document(log: LogSearch, name: str, keys: list[str]) -> Findings:
    """What was searched for, and by whom, is the searcher's own, and is left out."""
    events = (event for _, event in log.events_on(name))
    return {
        "searches": [_places(record, name) for _, record in log.searches_with(name, keys)],
        "events": [
            {key: event.get(key) for key in ("timestamp", "action_name")} for event in events
        ],
    }


def _places(record: Record, name: str) -> Findings:
    ours = record.get("query_attributes") or {}
    start = int(ours.get("noisyrank_from", 0))

    def place(keys: list[str], first: int) -> int | None:
        found = (at for at, key in enumerate(keys) if key and name in (key, key.partition("/")[2]))
        return next((first + at + 1 for at in found), None)

    original, _, window = (ours.get(field) or [] for field in KEY_LISTS)
    return {
        "query_id": record.get("query_id"),
        "timestamp": record.get("timestamp"),
        "policy": ours.get("noisyrank_policy"),
        "served_at": place(record.get("query_response_hit_ids") or [], start),
        "originally_at": place(window, 0) or place(original, start),
    }
