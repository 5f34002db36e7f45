"""What every kind of constraint can do.

Everything works on natural `values` (m, c) of the c parameters that any constraint names. An absent
conditional parameter counts as 0. Bounds `low` and `high` are (m, c) too, so a value is held by
making them equal.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from bo_core.problem.formulas import Comparison
from bo_core.problem.parameters import Parameter

TOLERANCE = 1e-11
STRICT_MARGIN = 1e-9
CLEARANCE = 1e-12
"""How far inside an inequality a proposal stays, so that no rounding of a script's breaks it."""


class ConstraintRows(Protocol):
    """Comparisons, a row each: `residual <= 0`, or `residual == 0` where `equality` (rows,).

    Only `residual` decides what is valid. The other methods make valid points quick to find, and
    what comes of them is tested again.
    """

    equality: np.ndarray

    def residual(self, values: np.ndarray) -> np.ndarray:
        """(m, rows), in units of the size of each row's terms."""

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """The residuals' derivatives (m, rows, c), or (1, rows, c) if they are constant."""

    def excess_change(self, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """How the rows' total excess changes (m, c) if one column alone takes its target (m, c)."""

    def hopeless(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Which rows (m, rows) surely stay broken, whatever the columns not `known` (c,) take."""


class ConstraintKind(ConstraintRows, Protocol):
    """All of a campaign's comparisons of one kind."""

    @staticmethod
    def accepts(comparison: Comparison) -> bool: ...

    def __init__(self, comparisons: Sequence[Comparison], parameters: Sequence[Parameter]): ...


def random_values(
    parameters: Sequence[Parameter], count: int, rng: np.random.Generator
) -> np.ndarray:
    """(count, c), spread evenly over each parameter's values."""
    return np.stack([p.to_natural(p.from_uniform(rng.random(count))) for p in parameters], axis=-1)


def excess_of(residual: np.ndarray, equality: np.ndarray) -> np.ndarray:
    """By how much each row is broken; 0 where it holds."""
    excess = np.where(equality, np.abs(residual), residual)
    return np.where(excess > TOLERANCE, excess, 0.0)
