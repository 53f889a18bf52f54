"""The base of the objects that cannot be changed once they are built."""

from typing import Any, NoReturn


class Frozen:
    """Refuses assignment, so that threads and pipelines may share an instance."""

    __slots__ = ()

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(
            f"A {type(self).__name__} is frozen, so `{name}` cannot be set. Build a new one."
        )

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} is frozen, so `{name}` cannot be deleted.")
