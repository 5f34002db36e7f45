"""A campaign's constraints on parameters, taken together. rows.py explains the arrays.

To add a kind, write a `ConstraintKind` and list it in `KINDS`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from bo_core import checks
from bo_core.errors import InputError, suggest
from bo_core.messages import FileRemedy, Message
from bo_core.problem.counts import CountConstraints, Presence
from bo_core.problem.formulas import Comparison, Formula, parse_comparisons
from bo_core.problem.linear import LinearConstraints
from bo_core.problem.nonlinear import NonlinearConstraints
from bo_core.problem.parameters import Parameter
from bo_core.problem.repair import Repair
from bo_core.problem.rows import ConstraintKind, excess_of, random_values

MAX_CONSTRAINTS = 100
ConstraintTexts = Annotated[checks.OneOrMore[str], Field(max_length=MAX_CONSTRAINTS)]

KINDS: list[type[ConstraintKind]] = [LinearConstraints, CountConstraints, NonlinearConstraints]
"""A comparison goes to the first kind that accepts it."""

_MAX_ENTRIES = 2**21
"""Of an array (m, rows, c). More points are worked through in parts."""


class Constraints:
    """A campaign's `constraints` as one set of `ConstraintRows`. False if there are none.

    `texts` has an entry for each row. `columns` has one for each constrained parameter, and so has
    `optional`, which marks the amounts that may be switched to 0.
    """

    def __init__(self, texts: object, parameters: Mapping[str, Parameter]) -> None:
        rows = [
            (_kind_of(comparison, parameters, index), comparison, index)
            for index, text in enumerate(checks.parse(ConstraintTexts, texts, ("constraints",)))
            for comparison in parse_comparisons(text, ("constraints", index), parameters)
        ]
        rows.sort(key=lambda row: KINDS.index(row[0]))
        used = {name for _, comparison, _ in rows for name in comparison.slack.names}
        self._parameters = own = [p for name, p in parameters.items() if name in used]
        self._indices = [index for _, _, index in rows]
        self.texts = [comparison.text for _, comparison, _ in rows]
        self.columns = [column for column, name in enumerate(parameters) if name in used]
        self.low = np.array([p.least for p in own], dtype=float)
        self.high = np.array([p.high for p in own], dtype=float)
        self.equality = np.array([comparison.relation == "==" for _, comparison, _ in rows], bool)
        self.in_equalities = {
            name for _, row, _ in rows if row.relation == "==" for name in row.slack.names
        }
        kinds: dict[Any, Any] = {
            kind: kind([comparison for its, comparison, _ in rows if its is kind], own)
            for kind in dict.fromkeys(kind for kind, _, _ in rows)
        }
        self._kinds: list[ConstraintKind] = list(kinds.values())
        self._linear = kinds.get(LinearConstraints) or LinearConstraints([], own)
        counts = kinds.get(CountConstraints) or CountConstraints([], own)
        counted = {name for _, comparison, _ in rows for name in _counted(comparison.slack)}
        self._presence = Presence(own, counted, self._linear, counts)
        self.optional = self._presence.optional
        # A curved wall is best met by drawing again: moving points onto it would crowd them there.
        curved = np.array([kind is NonlinearConstraints for kind, _, _ in rows], dtype=bool)
        self._walls = curved & ~self.equality
        self._curved = {row: rows[row][1] for row in np.flatnonzero(curved).tolist()}
        has_remainder = any(comparison.slack.uses("%") for _, comparison, _ in rows)
        self._jump = 16 if has_remainder else 3 if curved.any() else 1
        self._repair = Repair(self, own, self._jump)
        if rows:
            nothing_known = np.zeros(len(own), dtype=bool)
            for row in np.flatnonzero(self.hopeless(self.low[None], nothing_known)[0]):
                raise self._unmet(int(row))

    def __bool__(self) -> bool:
        return bool(self.texts)

    def comparisons(self) -> list[Comparison]:
        """Parsed anew: the tree of a long sum is too deep to be pickled with the space."""
        names = [parameter.name for parameter in self._parameters]
        texts = dict.fromkeys(self.texts)
        return [comparison for text in texts for comparison in parse_comparisons(text, (), names)]

    def require_each(self, rng: np.random.Generator) -> None:
        """Raise an InputError for a non-linear row that seems impossible even by itself."""
        for row, comparison in self._curved.items():
            own = [p for p in self._parameters if p.name in comparison.slack.names]
            alone = NonlinearConstraints([comparison], own)
            values = random_values(own, 512, rng)
            low, high = (
                np.tile(ends, (512, 1)) for ends in ([p.least for p in own], [p.high for p in own])
            )
            values = Repair(alone, own, self._jump)(values, low, high)
            if excess_of(alone.residual(values), alone.equality).all():
                raise self._unmet(row)

    def _unmet(self, row: int) -> InputError:
        """The error for a row that no setting meets."""
        counts = "count(" in self.texts[row].replace(" ", "")
        fault = (
            f"{checks.shown(self.texts[row])} cannot be met within the parameters' ranges and "
            "steps. Loosen it or widen them."
        )
        return InputError(
            Message(fault, " ", FileRemedy.ALLOW_ZERO) if counts else fault,
            ("constraints", self._indices[row]),
        )

    def residual(self, values: np.ndarray) -> np.ndarray:
        no_rows = np.zeros((len(values), 0))
        return np.hstack([no_rows, *(kind.residual(values) for kind in self._kinds)])

    def excess(self, values: np.ndarray) -> np.ndarray:
        """By how much each row is broken, (m, rows); 0 where it holds."""
        return excess_of(self.residual(values), self.equality)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        parts = [kind.slopes(values) for kind in self._kinds]
        count = max(map(len, parts))
        return np.hstack([np.broadcast_to(part, (count, *part.shape[1:])) for part in parts])

    def excess_change(self, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return np.sum([kind.excess_change(values, targets) for kind in self._kinds], axis=0)

    def hopeless(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        if known.all():
            return self.excess(values) > 0
        return np.hstack([kind.hopeless(values, known) for kind in self._kinds])

    def repair(self, values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Nearby values that lie on their steps and, as a rule, meet every row."""

        def repaired(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
            if self.optional.any():
                size = np.abs(values) / np.maximum(self.high - self.low, 1e-300)
                low, high = self._presence.bounds(values != 0, size, low, high)
            return self._repair(values, low, high)

        return self._in_parts(repaired, values, low, high)

    def wander(
        self, values: np.ndarray, low: np.ndarray, high: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """From random values to ones spread over the region in which the rows hold, unrepaired."""

        def spread(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
            if self.optional.any():
                # From sparse recipes to full ones, which the counts then thin out at random.
                present = rng.random(values.shape) < rng.uniform(0.15, 1, (len(values), 1))
                low, high = self._presence.bounds(present, rng.random(values.shape), low, high)
                values = np.where(values == 0, rng.uniform(low, high), values).clip(low, high)
            return (
                self._linear.wander(values, low, high, rng) if len(self._linear.bound) else values
            )

        values = self._in_parts(spread, values, low, high)
        for _ in range(6 if len(self._linear.bound) else 30):
            if not (again := self.excess(values)[:, self._walls].any(-1)).any():
                break
            fresh = random_values(self._parameters, again.sum(), rng).clip(low[again], high[again])
            values[again] = self._in_parts(spread, fresh, low[again], high[again])
        return values

    def _in_parts(self, function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
        size = max(_MAX_ENTRIES // (len(self.texts) * len(self.columns)), 1)
        starts = range(0, len(arrays[0]), size)
        return np.vstack([function(*(a[start : start + size] for a in arrays)) for start in starts])


def _counted(formula: Formula) -> list[str]:
    if formula.kind == "count":
        return list(formula.names)
    return [name for part in formula.operands for name in _counted(part)]


def _kind_of(
    comparison: Comparison, parameters: Mapping[str, Parameter], index: int
) -> type[ConstraintKind]:
    path = ("constraints", index)
    for name in comparison.slack.names:
        if name not in parameters:
            raise InputError(f"There is no parameter '{name}'. {suggest(name, parameters)}", path)
        if not parameters[name].numeric:
            raise InputError(Message(f"'{name}' is no quantity. ", FileRemedy.FORBID_CHOICES), path)
    return next(kind for kind in KINDS if kind.accepts(comparison))
