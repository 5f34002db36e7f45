"""The part of `subject_to` that follows from the settings alone, and so limits the space."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bo_core import checks
from bo_core.errors import InputError
from bo_core.problem.exact import ExactColumn
from bo_core.problem.formulas import Comparison
from bo_core.problem.goal import Goal
from bo_core.problem.listing import Candidates
from bo_core.problem.space import Space, parse_parameters
from bo_core.records import Value

_PLACE = ("goal", "subject_to")


def space_within(
    goal: Goal,
    parameters: object,
    constraints: object,
    forbidden: object,
    candidates: Candidates | None,
) -> Space:
    """The `Space` of these sections, less the settings that the goal rules out.

    A limit on quantities joins the `constraints`, which the space solves. Others are tested.
    """
    if not goal.exact:
        return Space(parameters, constraints, forbidden, candidates)
    parsed, own = parse_parameters(parameters), checks.listed(constraints)
    for exact in goal.exact.values():
        exact.require_values(parsed[exact.parameter])
    columns = {name: ExactColumn(exact, parsed) for name, exact in goal.exact.items()}
    quantities = {name for name, column in columns.items() if column.is_quantity}
    unsolvable = {c.text for c in goal.constraints if not quantities.issuperset(c.slack.names)}
    unsolvable |= goal.written_out
    solvable = dict.fromkeys(c.text for c in goal.constraints if c.text not in unsolvable)
    tested = [c for c in goal.constraints if c.text in unsolvable and goal.is_exact(c.slack)]
    sections = (parameters, [*own, *solvable], forbidden, candidates)
    try:
        return _TestedSpace(goal, tested, columns, *sections) if tested else Space(*sections)
    except InputError as error:
        index = error.path[1] if len(error.path) > 1 else 0
        if error.path[:1] == ("constraints",) and isinstance(index, int) and index >= len(own):
            raise InputError(error.message, _PLACE) from None
        raise


class _TestedSpace(Space):
    """A space whose points must also pass the goal's `tested` limits, as on a price."""

    def __init__(
        self,
        goal: Goal,
        tested: Sequence[Comparison],
        columns: Mapping[str, ExactColumn],
        *sections: Any,
    ) -> None:
        self._tests = [(constraint, goal.slack(constraint)) for constraint in tested]
        self._exact = columns
        super().__init__(*sections)
        named = {name for constraint in tested for name in constraint.slack.names}
        self.has_walls |= any(columns[name].is_quantity for name in named)
        rng = np.random.default_rng(0)
        if not any(len(self.sample(count, rng)) for count in (32, 8192)):
            texts = " and ".join(dict.fromkeys(constraint.text for constraint in tested))
            raise InputError(f"No setting meets {texts}. Loosen it, or widen a range.", _PLACE)

    @property
    def is_limited(self) -> bool:
        return True

    @cached_property
    def listing(self) -> np.ndarray | None:
        rows = super().listing
        return None if rows is None else rows[self.valid(rows)]

    def valid(self, x: np.ndarray) -> np.ndarray:
        return super().valid(x) & self._passes(x).all(0)

    def violation(self, point: Mapping[str, Value]) -> str | None:
        if all(p.admits(point[name]) for name, p in self.parameters.items() if name in point):
            for row in np.flatnonzero(~self._passes(self.encode([point]))[:, 0]):
                return f"it breaks the goal's limit {self._tests[row][0].text}"
        return super().violation(point)

    def _passes(self, x: np.ndarray) -> np.ndarray:
        """Encoded rows (m, D) → (tests, m)."""
        active, passes = self.active(x), []
        values = {name: column(x, active) for name, column in self._exact.items()}
        for constraint, formula in self._tests:
            with np.errstate(all="ignore"):
                slack = formula.evaluate(values)
            passes.append(slack > 0 if constraint.relation == ">" else slack >= 0)
        return np.array(passes)
