"""Pickles: a format number, a public class name, and that class's arguments and plain arrays.

They name no private module or field, so the code can move without breaking them.
"""

import sys
from typing import Any

from ._format1 import upgrade

FORMAT = 8
OPENS_AS = {"GeneralDesign": "Design"}  # the design of a user's own filter has no public name


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith("pkf.")


def _unpickle(kind: str | type, format: int, contents: dict[str, Any]) -> Any:
    if format > FORMAT:
        raise ValueError(f"this pickle has format {format}, from a later pkf: upgrade pkf")
    cls: Any = (
        getattr(sys.modules["pkf"], OPENS_AS.get(kind, kind)) if isinstance(kind, str) else kind
    )
    if not issubclass(cls, Stored):
        return cls(**contents)
    return cls._rebuild(cls._upgraded(contents, format))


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
    def _upgraded(cls, contents: dict[str, Any], format: int) -> dict[str, Any]:
        """Older contents, with what their format took for granted."""
        return contents

    @classmethod
    def _rebuild(cls, contents: dict[str, Any]) -> Any:
        thing = cls.__new__(cls)
        ours: Any = next(filter(is_ours, cls.__mro__))  # a subclass may take other arguments
        ours.__init__(thing, **contents)
        return thing

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce(self, self._contents())

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """Only a pickle of format 1 comes this way."""
        self.__dict__.update(self._rebuild(upgrade(fields)).__dict__)
