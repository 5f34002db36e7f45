"""Constraints on parameters: what every kind of them can do, and a campaign's taken together.

Everything works on natural `values` (m, c) of the c parameters that any constraint names. An absent
conditional parameter counts as 0. `low` and `high` are (m, c) too, so a value can be held by making
them equal. To add a kind, write a `ConstraintKind` and list it in `KINDS`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, Protocol

import numpy as np
from pydantic import Field

from bo_core import checks
from bo_core.errors import InputError, suggest
from bo_core.problem.formulas import Comparison, parse_comparisons
from bo_core.problem.linear import LinearConstraints
from bo_core.problem.parameters import Parameter

MAX_CONSTRAINTS = 100
ConstraintTexts = Annotated[checks.OneOrMore[str], Field(max_length=MAX_CONSTRAINTS)]


class ConstraintKind(Protocol):
    """All of a campaign's comparisons of one kind, a row each, so that they are solved together.

    Only `excess` decides what is valid. The other methods make valid points quick to find, and
    what they return is tested again.
    """

    @staticmethod
    def accepts(comparison: Comparison) -> bool: ...

    def __init__(self, comparisons: Sequence[Comparison], parameters: Sequence[Parameter]): ...

    def excess(self, values: np.ndarray) -> np.ndarray:
        """By how much each row is broken, (m, rows); 0 where it holds."""

    def hopeless(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Which rows (m, rows) surely stay broken, whatever the columns not `known` (c,) take."""

    def repair(self, values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Nearby values that lie on their steps and, as a rule, meet every row."""

    def wander(
        self, values: np.ndarray, low: np.ndarray, high: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Roughly uniform points of the region in which the rows hold, steps ignored."""


KINDS: list[type[ConstraintKind]] = [LinearConstraints]
"""A comparison goes to the first kind that accepts it."""


class Constraints:
    """A campaign's `constraints`, with the methods of a `ConstraintKind`. False if there are none.

    `texts` has an entry for each row, and `columns` one for each constrained parameter.
    """

    def __init__(self, texts: object, parameters: Mapping[str, Parameter]) -> None:
        rows = [
            (_kind_of(comparison, parameters, index), comparison, index)
            for index, text in enumerate(checks.parse(ConstraintTexts, texts, ("constraints",)))
            for comparison in parse_comparisons(text, ("constraints", index))
        ]
        rows.sort(key=lambda row: KINDS.index(row[0]))
        used = {name for _, comparison, _ in rows for name in comparison.slack.names}
        constrained = [parameter for name, parameter in parameters.items() if name in used]
        self.texts = [comparison.text for _, comparison, _ in rows]
        self.columns = [column for column, name in enumerate(parameters) if name in used]
        self.low = np.array([p.low for p in constrained], dtype=float)
        self.high = np.array([p.high for p in constrained], dtype=float)
        self._kinds = [
            kind([comparison for own, comparison, _ in rows if own is kind], constrained)
            for kind in dict.fromkeys(kind for kind, _, _ in rows)
        ]
        nothing_known = np.zeros(len(constrained), dtype=bool)
        for row in np.flatnonzero(self.hopeless(self.low[None], nothing_known)[0]):
            raise InputError(
                f"'{self.texts[row]}' cannot be met within the parameters' ranges. "
                "Loosen it or widen them.",
                ("constraints", rows[row][2]),
            )

    def __bool__(self) -> bool:
        return bool(self.texts)

    def excess(self, values: np.ndarray) -> np.ndarray:
        no_rows = np.zeros((len(values), 0))
        return np.hstack([no_rows, *(kind.excess(values) for kind in self._kinds)])

    def hopeless(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        if known.all():
            return self.excess(values) > 0
        return np.hstack([kind.hopeless(values, known) for kind in self._kinds])

    def repair(self, values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        for kind in self._kinds:
            values = kind.repair(values, low, high)
        return values

    def wander(
        self, values: np.ndarray, low: np.ndarray, high: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        for kind in self._kinds:
            values = kind.wander(values, low, high, rng)
        return values


def _kind_of(
    comparison: Comparison, parameters: Mapping[str, Parameter], index: int
) -> type[ConstraintKind]:
    path = ("constraints", index)
    for name in comparison.slack.names:
        if name not in parameters:
            raise InputError(f"There is no parameter '{name}'. {suggest(name, parameters)}", path)
        if not parameters[name].numeric:
            raise InputError(f"'{name}' is no quantity. Use `forbidden` for its choices.", path)
    for kind in KINDS:
        if kind.accepts(comparison):
            return kind
    raise InputError(
        f"'{comparison.text}' is not linear. Use only sums of parameters times numbers.", path
    )
