"""What the engine asks of a warm-up: the first steps, at which a filter amends its usual gains."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from .._numerics.linalg import Array
from .plan import Plan, PreparedStep, Vectors
from .table import GainTable


class Warmup(ABC):
    """The state of a warm-up.

    It is immutable. Each `revise_` method also returns the new state, or None once the warm-up is
    over.
    """

    @abstractmethod
    def revise_table(
        self, plan: Plan, k: Array, observed: Array, table: GainTable
    ) -> tuple[GainTable, Warmup | None]:
        """In a batch: the `table` of the usual gains for the steps k, amended."""

    @abstractmethod
    def revise_step(
        self, k: int, prepared: PreparedStep, reading: Array, P_root: Array, state: Vectors
    ) -> tuple[Vectors, Warmup | None]:
        """In a stream: the filter's `state` after the usual step k, amended."""

    @abstractmethod
    def contents(self) -> dict[str, Any]:
        """Plain arrays, for a stream's pickle."""

    @abstractmethod
    def restored(self, contents: dict[str, Any]) -> Warmup:
        """The warm-up in the state that gave these `contents`."""
