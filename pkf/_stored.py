"""Pickles: a format number, a public class name, and that class's arguments and plain arrays.

They name no private module or field, so the code can move without breaking them.
"""

import sys
from collections.abc import Callable
from typing import Any

FORMAT = 10
# For a format, what takes a class's name and contents to those of the next. `_migrations` fills it.
MIGRATIONS: dict[int, Callable[[str, dict[str, Any]], dict[str, Any]]] = {}
OPENS_AS = {"GeneralDesign": "Design"}  # the design of a user's own filter has no public name


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith("pkf.")


def our_base(kind: type) -> Any:
    """The class itself, or for a user's subclass, the nearest of ours."""
    return next(filter(is_ours, kind.__mro__))


def _unpickle(kind: str | type, format: int, contents: dict[str, Any]) -> Any:
    if format > FORMAT:
        raise ValueError(f"this pickle has format {format}, from a later pkf: upgrade pkf")
    cls: Any = (
        getattr(sys.modules["pkf"], OPENS_AS.get(kind, kind)) if isinstance(kind, str) else kind
    )
    if not issubclass(cls, Stored):
        return cls(**contents)
    for older in sorted(MIGRATIONS):
        if older >= format:
            contents = MIGRATIONS[older](our_base(cls).__name__, contents)
    return cls._rebuild(contents)


_unpickle.__module__ = "pkf"  # the one name that every pickle holds


def reduce(thing: object, contents: dict[str, Any]) -> tuple[Any, ...]:
    """What `__reduce__` returns. A user's subclass is stored by its own module and name."""
    kind = type(thing)
    return _unpickle, (kind.__name__ if is_ours(kind) else kind, FORMAT, contents)


class Stored:
    """An object that users are handed, and may therefore store."""

    def _contents(self) -> dict[str, Any]:
        """What `_rebuild` needs: by default, the public attributes."""
        return {name: getattr(self, name) for name in vars(self) if not name.startswith("_")}

    @classmethod
    def _rebuild(cls, contents: dict[str, Any]) -> Any:
        thing = cls.__new__(cls)
        our_base(cls).__init__(thing, **contents)  # a subclass may take other arguments
        return thing

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce(self, self._contents())

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """Only a pickle of format 1 comes this way."""
        self.__dict__.update(_unpickle(type(self), 1, fields).__dict__)
