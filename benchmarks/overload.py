"""How many searches the service re-ranks at five times its capacity, against that capacity."""

import time
from dataclasses import dataclass, field

from benchmarks.load import DOORS, Answer, Load
from dev.service import Service

_ROUNDS, _SECONDS = 10, 8


@dataclass
class Overload:
    """Both rates are of re-ranked searches a second."""

    capacity: float = 0
    kept: float = 0
    answers: list[Answer] = field(default_factory=list)


def measure(service: Service, load: Load) -> Overload:
    """In turns, so that a slow spell of the machine lowers both rates."""
    result = Overload()
    # The JVM must run what shedding runs many times over, and then have the CPU to compile it.
    with load.clients([*DOORS] * 4, first_page=True):
        time.sleep(45)
    result.answers += load.take()
    load.offer(5 * _capacity(service, load), 30)
    result.answers += load.take()
    for _ in range(_ROUNDS):
        capacity = _capacity(service, load)
        seconds = load.offer(5 * capacity, _SECONDS)
        answers = load.take()
        result.capacity += capacity / _ROUNDS
        result.kept += _reranked(answers) / seconds / _ROUNDS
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
                capacity = _reranked(load.take()) / _SECONDS
                break
    else:
        raise RuntimeError("the clients never kept every worker busy")
    load.take()
    return capacity


def _reranked(answers: list[Answer]) -> int:
    return sum(answer.outcome == "fair" for answer in answers)
