"""Remembers what depends only on a policy, so that each search does not work it out again."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import numpy as np

_ENTRIES = 128
_PLAIN = int, float, str
_Function = TypeVar("_Function", bound=Callable[..., Any])


def remembered(function: _Function) -> _Function:
    """Like `functools.lru_cache`, for arguments that cannot be hashed.

    Arrays, numbers and texts are compared by value, and all else, such as a policy, by identity.
    Callers share the result, so they must not change it.
    """
    cached = functools.lru_cache(_ENTRIES)(lambda call: function(*call.arguments))

    @functools.wraps(function)
    def recall(*arguments: object) -> object:
        return cached(_Call(arguments))

    return cast(_Function, recall)


class _Call:
    """It keeps the arguments alive, so that no other object can get the id of one."""

    __slots__ = ("arguments", "key")

    def __init__(self, arguments: tuple[object, ...]) -> None:
        self.arguments = arguments
        self.key = tuple(map(_key, arguments))

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Call) and self.key == other.key


def _key(argument: object) -> Hashable:
    if isinstance(argument, np.ndarray):
        return argument.shape, argument.tobytes()
    return argument if isinstance(argument, _PLAIN) else (id(argument),)
