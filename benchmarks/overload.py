"""How many searches the service re-ranks at five times its capacity, against that capacity."""

import time
from dataclasses import dataclass, field

from benchmarks.load import DOORS, Answer, Load
from dev.service import Service

_ROUNDS, _SECONDS = 4, 8


@dataclass
class Overload:
    """Both rates are of re-ranked searches a second."""

    capacity: float = 0
    kept: float = 0
    answers: list[Answer] = field(default_factory=list)


def measure(service: Service, load: Load) -> Overload:
    """In turns, so that a slow spell of the machine lowers both rates."""
    result = Overload()
    load.offer(5 * _capacity(service, load), 30)  # The JVM has yet to compile what shedding runs.
    result.answers += load.take()
    for _ in range(_ROUNDS):
        capacity = _capacity(service, load)
        load.offer(5 * capacity, _SECONDS)
        answers = load.take()
        result.capacity += capacity / _ROUNDS
        result.kept += _rate(answers) / _ROUNDS
        result.answers += answers
    return result


def _capacity(service: Service, load: Load) -> float:
    """With a client at each door. If they leave a worker idle, they connect again."""
    for _ in range(100):
        with load.clients([*DOORS], first_page=True):
            before = service.cpu_seconds()
            time.sleep(0.5)
            spent = [new - old for old, new in zip(before, service.cpu_seconds(), strict=True)]
            load.take()
            if min(spent) > 0.15:
                time.sleep(_SECONDS)
                capacity = _rate(load.take())
                break
    else:
        raise RuntimeError("the clients never kept every worker busy")
    load.take()
    return capacity


def _rate(answers: list[Answer]) -> float:
    return sum(answer.outcome == "fair" for answer in answers) / _SECONDS
