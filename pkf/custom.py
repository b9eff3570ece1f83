"""The classes to write your own filter with. docs/custom.md shows how."""

from ._engine.plan import Plan
from ._filters.shared.base import Filter
from ._filters.shared.unutilized import GeneralDesign, GeneralPlan
from ._numerics.polar import polar

__all__ = ["Filter", "GeneralDesign", "GeneralPlan", "Plan", "polar"]
