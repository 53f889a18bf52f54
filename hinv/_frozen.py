"""The base of the objects that cannot be changed once they are built."""

import inspect
from typing import Any, NoReturn


class PlainSignature:
    """Shows a class's signature with no annotations, which would bury it in `help`."""

    def __get__(self, instance: object, kind: Any) -> inspect.Signature | None:
        if instance is not None:  # an instance that is called has a signature of its own
            return None
        _, *parameters = inspect.signature(kind.__init__).parameters.values()
        return inspect.Signature([each.replace(annotation=each.empty) for each in parameters])


class Frozen:
    """Refuses assignment, so that threads and pipelines may share an instance."""

    __slots__ = ()
    __signature__ = PlainSignature()

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _why_it_is_no_law(self) -> str:
        """Return the end of the error for an object that is passed as one law, and is none."""
        return "and no law of one variable. It belongs in a hinv.Joint."

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(
            f"A {type(self).__name__} is frozen, so `{name}` cannot be set. Build a new one."
        )

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} is frozen, so `{name}` cannot be deleted.")
