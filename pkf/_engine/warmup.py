"""A first phase, in which a filter revises its usual steps. A track's warm-up is one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from .._numerics.linalg import Array
from .plan import Plan, PreparedStep, Vectors
from .table import GainTable


class Warmup(ABC):
    """It is immutable: each revision also returns what is left of it, or None at its end."""

    @abstractmethod
    def revise_table(
        self, plan: Plan, k: Array, observed: Array, table: GainTable
    ) -> tuple[GainTable, Warmup | None]:
        """The gains of the steps k."""

    @abstractmethod
    def revise_step(
        self, k: int, prepared: PreparedStep, reading: Array, P_root: Array, state: Vectors
    ) -> tuple[Vectors, Warmup | None]:
        """The state after a live step."""

    @abstractmethod
    def contents(self) -> dict[str, Any]:
        """Plain arrays, for a stream's pickle."""

    @abstractmethod
    def restored(self, contents: dict[str, Any]) -> Warmup:
        """The phase as it was when it gave those."""
