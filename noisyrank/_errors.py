"""The exception tree. No message ever holds a document's group probabilities."""


class NoisyRankError(Exception):
    """The root of every error this project raises."""


class InputError(NoisyRankError, ValueError):
    """An array, a file or an argument cannot be used."""


class PolicyError(InputError):
    """A policy or a configuration is invalid."""


class SolverError(NoisyRankError):
    """HiGHS stopped without an optimum."""


class SolverTimeout(SolverError):
    """The time limit passed before the optimum was found."""
