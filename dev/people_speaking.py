"""The people of one of `dev.index_lives`: what they say, and what the store must then hold."""

import contextlib
import random
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from noisyrank import NoisyRankError
from noisyrank_connectors._backfill import Destination
from noisyrank_connectors._config import load_config
from noisyrank_connectors._people import Requests
from noisyrank_connectors._store import Schema

Stored = dict[str, float | None]
"""Each document's probability of being a woman."""
_REFUSES, _TRIES = "refuses", 20
_SCHEMA = Schema.of({"gender": ["woman", "man"]})


class People:
    def __init__(self, config: Path, name: str, rng: random.Random, ids: Sequence[str]) -> None:
        self._requests = Requests(load_config(config), with_log=False)
        self._destination = Destination(load_config(config), name)
        self._rng, self._ids = rng, ids
        self._erased: set[str] = set()
        self._answers: dict[str, str] = {}
        self._opted_out: set[str] = set()
        self._in_doubt: set[str] = set()
        """Their `opt_out` was true for a time, in which no follower may have read it."""

    def speak(self) -> str:
        """Return who said what."""
        say = self._rng.choice([self.erase, self.refuse, self.confirm, self.confirm, self.allow])
        refusers = sorted(self._erased | {n for n, a in self._answers.items() if a == _REFUSES})
        name = self._rng.choice(refusers if say == self.allow and refusers else self._ids)
        say(name)
        return f"{say.__name__}({name})"

    def erase(self, name: str) -> None:
        _until_done(lambda: not self._requests.erase(name, unit=False)["unreached"])
        self._erased.add(name)
        if self._answers.get(name) != _REFUSES:
            self._answers.pop(name, None)

    def allow(self, name: str) -> None:
        _until_done(lambda: not self._requests.allow(name, unit=False)["unreached"])
        self._erased.discard(name)
        if self._answers.get(name) == _REFUSES:
            del self._answers[name]

    def refuse(self, name: str) -> None:
        self._confirm({}, {name: ["gender"]})
        self._answers[name] = _REFUSES

    def confirm(self, name: str) -> None:
        group = self._rng.choice(["woman", "man"])
        self._confirm({name: {"gender": group}}, {})
        if name not in self._erased and self._answers.get(name) != _REFUSES:
            self._answers[name] = group

    def may_have_opted_out(self, name: str) -> None:
        self._in_doubt.add(name)

    def expected(self, guesses: Stored, opted_out: set[str]) -> Stored:
        """`opted_out` are those whose field is true now. Once that is stored, it holds for good."""
        self._opted_out |= opted_out
        said: dict[str, float | None] = {"woman": 1, "man": 0, _REFUSES: None}
        answers = {name: said[answer] for name, answer in self._answers.items()}
        values = guesses | answers | dict.fromkeys(self._opted_out)
        return {name: values[name] for name in guesses if name not in self._erased}

    def differences(self, stored: Stored, expected: Stored) -> dict[str, tuple[object, object]]:
        pairs = {n: (stored.get(n, "absent"), expected.get(n, "absent")) for n in stored | expected}
        heard = {n for n in self._in_doubt if n in expected and stored.get(n, 0) is None}
        return {n: pair for n, pair in pairs.items() if pair[0] != pair[1] and n not in heard}

    def _confirm(self, labels: dict[str, dict[str, str]], refusals: dict[str, list[str]]) -> None:
        """Answers are confirmed into a live generation, so one is loaded if Redis has lost it."""

        def confirm() -> bool:
            with self._destination.writer() as writer:
                live = writer.documents.live()
                if live is None or writer.documents.count(live) is None:
                    writer.loads.commit(writer.loads.begin(_SCHEMA), force=True)
                writer.confirm(labels, refusals)
            return True

        _until_done(confirm)


def _until_done(command: Callable[[], bool]) -> None:
    """A command that fails may have done part of its work, so a person runs it again."""
    for _ in range(_TRIES):
        with contextlib.suppress(NoisyRankError):
            if command():
                return
        time.sleep(0.2)
    raise AssertionError("a person's request kept failing")
