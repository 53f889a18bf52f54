"""The finest table that a law allows, for the tables inside a joint law."""

from collections.abc import Iterable

from .._build.builder import Builder, Built
from .._errors import InversionError
from .._laws.base import MasslessError


def finest_of(builder: Builder, accuracies: Iterable[dict[str, float]]) -> Built:
    """Return the table at the first of these accuracies that builds, or the first refusal."""
    refusals = []
    for accuracy in accuracies:
        try:
            return builder.asking(**accuracy).best()
        except MasslessError:  # no resolution changes that
            raise
        except InversionError as refusal:
            refusals.append(refusal)
    raise refusals[0]
