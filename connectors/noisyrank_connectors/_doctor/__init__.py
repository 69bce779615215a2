"""Checks a deployment from end to end, and says how to mend what is wrong."""

from noisyrank_connectors._doctor.checks import examine
from noisyrank_connectors._doctor.finding import Finding

__all__ = ["Finding", "examine"]
