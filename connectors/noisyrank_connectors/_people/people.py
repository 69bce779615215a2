"""Shows and erases all that is held about one person."""

import contextlib
import dataclasses
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from noisyrank import InputError
from noisyrank_connectors._base import OpenSearchError, id_problems
from noisyrank_connectors._config import Config, config_or_defaults
from noisyrank_connectors._log import ERASED, KEY_LISTS, Record, logged_name
from noisyrank_connectors._opensearch import make_client, register_index
from noisyrank_connectors._people.documents import Whose, whose
from noisyrank_connectors._people.in_log import LogSearch
from noisyrank_connectors._people.in_redis import InRedis
from noisyrank_connectors._store import Register, connect, disconnect, translated_errors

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
    addresses. An id is a document's `_id`, a value of a collection's `person_field`, or with
    `unit=True` the unit of somebody who searched.

    Each answer is a dictionary that can be saved as JSON. Its `unreached` lists what could not be
    done, and `beyond` what noisyrank can never reach.
    """

    def __init__(self, config: str | Path | None = None) -> None:
        self._requests = Requests(config_or_defaults(config))

    def show(self, id: str, *, unit: bool = False) -> Findings:
        """Everything that is held. It includes their probabilities."""
        return self._requests.show(id, unit=unit)

    def erase(self, id: str | Iterable[str], *, unit: bool = False) -> Findings:
        """Remove it all, and leave an opt-out so that it never returns. It is safe to repeat.

        Many ids at once take little longer than one. `unmatched` lists those of which nothing was
        held, and `register` says where the opt-out is kept.
        """
        return self._requests.erase(id, unit=unit)

    def allow(self, id: str | Iterable[str], *, unit: bool = False) -> Findings:
        """Lift that opt-out, and their other refusals. Nothing that was erased comes back."""
        return self._requests.allow(id, unit=unit)


@dataclasses.dataclass(frozen=True)
class Requests:
    config: Config
    with_log: bool = True

    def show(self, name: str, *, unit: bool) -> Findings:
        answer, [stored] = self._answer(name, unit=unit), _checked([name], unit=unit)
        with self._redis(answer) as redis:
            meant = self._whose(redis, [stored], answer, unit=unit)
            stored = meant.people[stored]
            answer["collections"] = {} if unit else redis.held(stored)
            answer["opted_out"] = redis.is_erased(stored, unit=unit)
            are_keyed = redis.has_keyed_collection()
        has_copies = any(held["copies"] for held in answer["collections"].values())
        answer["erased"] = answer["opted_out"] and not has_copies
        with self._log(answer) as log:
            if log:
                answer["log"] = (
                    _of_unit(log, stored) if unit else _of_document(log, stored, meant, are_keyed)
                )
        return answer

    def erase(self, given: str | Iterable[str], *, unit: bool) -> Findings:
        names = [given] if isinstance(given, str) else list(given)
        answer, stored = self._answer(_one_or_all(names), unit=unit), _checked(names, unit=unit)
        with self._redis(answer) as redis:
            meant = self._whose(redis, stored, answer, unit=unit)
            answer["collections"] = redis.erase(meant.names, meant.distinct_documents, unit=unit)
            answer["erased"] = True
            answer["register"] = self._kept(redis, answer)
            matched, are_keyed = redis.matched, redis.has_keyed_collection()
        with self._log(answer) as log:
            if log and unit:
                answer["log"] = log.delete_units(set(stored))
            elif log:
                answer["log"] = log.redact_documents(
                    meant.names, set(meant.documents), are_keyed=are_keyed
                )
            matched |= log.matched if log else set()
        matched |= set(meant.documents.values())
        return answer | {"unmatched": _unmatched(names, stored, meant, matched)}

    def allow(self, given: str | Iterable[str], *, unit: bool) -> Findings:
        names = [given] if isinstance(given, str) else list(given)
        stored = _checked(names, unit=unit)
        answer: Findings = {"id": _one_or_all(names), "unit": unit, "unreached": []}
        with self._redis(answer) as redis:
            meant = self._whose(redis, stored, answer, unit=unit)
            answer["was_erased"] = redis.allow(meant.names, unit=unit)
            answer["register"] = self._kept(redis, answer)
        return answer | {"unmatched": _unmatched(names, stored, meant, redis.matched)}

    def _whose(self, redis: InRedis, ids: list[str], answer: Findings, *, unit: bool) -> Whose:
        if unit or not any(each.person_field for each in self.config.collections.values()):
            return Whose({name: name for name in ids})
        meant = whose(self.config, set(ids), redis.people_among(set(ids)), answer["unreached"])
        answer["people"] = {name: own for name, own in meant.people.items() if name != own}
        return meant

    @contextlib.contextmanager
    def _redis(self, answer: Findings) -> Iterator[InRedis]:
        """With what the register's index has, if that can be read."""
        with contextlib.ExitStack() as stack, translated_errors():
            client = connect(self.config.redis.url.get_secret_value(), 30)
            stack.callback(disconnect, client)
            if index := register_index(self.config.opensearch):
                stack.callback(index.close)
            register = Register(client, index)
            try:
                register.fetch()
            except OpenSearchError as error:
                answer["unreached"].append(str(error))
                register = Register(client)
            redis = InRedis(client, register, self.config, answer["unreached"])
            redis.settle()
            yield redis

    def _kept(self, redis: InRedis, answer: Findings) -> str:
        try:
            redis.register.send()
        except OpenSearchError as error:
            answer["unreached"].append(str(error))
            return "in Redis alone, until this is run again"
        return redis.register.home()

    @contextlib.contextmanager
    def _log(self, answer: Findings) -> Iterator[LogSearch | None]:
        if not self.with_log:
            yield None
            return
        with contextlib.closing(make_client(self.config.opensearch)) as client:
            log = LogSearch(client, self.config)
            yield log
        answer["unreached"] += log.unreached

    def _answer(self, name: str | list[str], *, unit: bool) -> Findings:
        left_out = [] if self.with_log else ["the log, which was left out on request"]
        return {
            "id": name,
            "unit": unit,
            "erased": False,
            "collections": {},
            "log": None,
            "unreached": [],
            "beyond": [*left_out, *(BEYOND[2:] if unit else BEYOND)],
        }


def _checked(names: list[str], *, unit: bool) -> list[str]:
    """The names as they are stored."""
    stored = list(map(logged_name, names)) if unit else names
    if not names:
        raise InputError("no id was given")
    for problem in id_problems(stored).values():
        raise InputError(problem)
    if ERASED in names:
        raise InputError(f"{ERASED} is not an id: it marks the places of those who were erased")
    return stored


def _unmatched(names: list[str], stored: list[str], meant: Whose, matched: set[str]) -> list[str]:
    pairs = dict(zip(names, stored, strict=True)).items()
    return [name for name, own in pairs if matched.isdisjoint((own, meant.people[own]))]


def _one_or_all(names: list[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else names


def _of_unit(log: LogSearch, unit: str) -> Findings:
    searches = list(log.searches_by({unit}))
    query_ids = {record["query_id"] for record in searches if record.get("query_id")}
    return {"searches": searches, "events": list(log.events_by({unit}, query_ids))}


def _of_document(log: LogSearch, name: str, meant: Whose, are_keyed: bool) -> Findings:
    """What was searched for, and by whom, is the searcher's own, and is left out."""
    searches = log.searches_with(name, are_keyed=are_keyed)
    events = log.events_on(set(meant.documents) or {name})
    return {
        "searches": [_places(record, name) for record in searches],
        "events": [{key: each.get(key) for key in ("timestamp", "action_name")} for each in events],
    }


def _places(record: Record, name: str) -> Findings:
    ours = record.get("query_attributes") or {}
    start = int(ours.get("noisyrank_from", 0))

    def place(keys: list[str], first: int) -> int | None:
        found = (at for at, key in enumerate(keys) if key and name in (key, key.partition("/")[2]))
        return next((first + at + 1 for at in found), None)

    original, _, window, _, people = (ours.get(field) or [] for field in KEY_LISTS)
    return {
        "query_id": record.get("query_id"),
        "timestamp": record.get("timestamp"),
        "policy": ours.get("noisyrank_policy"),
        "served_at": place(people or record.get("query_response_hit_ids") or [], start),
        "originally_at": place(window, 0) or place(original, start),
    }
