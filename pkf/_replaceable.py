"""The one place where `_shortcuts` meets the rest of the package.

A function marked `@replaceable` is complete and right as it stands, so a reader may ignore the
mark. It only lets a shortcut offer the same numbers sooner.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

SHORTCUTS: dict[Callable[..., Any], list[Callable[..., Any]]] = {}  # `_shortcuts` fills it


def replaceable(plain: Function) -> Function:
    """Try the function's shortcuts first. One that does not apply returns None."""
    shortcuts: list[Callable[..., Any]] = []

    @wraps(plain)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if keywords:  # a shortcut need not have the same names for its parameters
            return plain(*arguments, **keywords)
        for shortcut in shortcuts:
            result = shortcut(*arguments)
            if result is not None:
                return result
        return plain(*arguments)

    SHORTCUTS[call] = shortcuts
    return cast(Function, call)


@contextmanager
def without(*names: str) -> Iterator[None]:
    """Switch off the shortcuts of these names, or with none named, all. For tests and timings."""
    before = {plain: list(shortcuts) for plain, shortcuts in SHORTCUTS.items()}
    for shortcuts in SHORTCUTS.values():
        shortcuts[:] = [f for f in shortcuts if names and f.__name__ not in names]
    try:
        yield
    finally:
        for plain, shortcuts in before.items():
            SHORTCUTS[plain][:] = shortcuts
