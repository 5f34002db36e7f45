"""One objective of a goal, and how a censored value counts in a formula."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bo_core.errors import InputError, KeyPath
from bo_core.problem.formulas import Formula, parse_formula
from bo_core.records import Typed


@dataclass(frozen=True)
class Objective:
    """One formula, with its `direction`: minimize, maximize or target.

    Its methods take `Goal.values`. A censored one counts as the worst that it allows.
    """

    label: str
    direction: str
    formula: Formula
    target: float | None = None

    @property
    def utility_formula(self) -> Formula:
        """The objective, turned so that higher is better."""
        if self.target is not None:
            miss = Formula("-", operands=(self.formula, Formula("number", self.target)))
            return Formula("negate", operands=(Formula("abs", operands=(miss,)),))
        if self.direction == "minimize":
            return Formula("negate", operands=(self.formula,))
        return self.formula

    def value(self, values: Mapping[str, float]) -> float | None:
        worst = worst_case(self.utility_formula, values)
        value = self.formula.value(worst)
        if value is None or worst is values or self.target is not None:
            return value
        if self.formula.kind == "name":
            return Typed(value, repr(values[self.label]))
        return Typed(value, f"{'≥' if self.direction == 'maximize' else '≤'}{value:.5g}")

    def utility(self, values: Mapping[str, float]) -> float | None:
        return self.utility_formula.value(worst_case(self.utility_formula, values, open_end=True))

    def describe(self) -> str:
        if self.target is not None:
            return f"bring {self.label} to {self.target}"
        return f"{self.direction.replace('ize', 'ise')} {self.label}"


def worst_case(
    formula: Formula, values: Mapping[str, float], open_end: bool = False
) -> Mapping[str, float]:
    """`values` themselves, or a copy with each censored one at the end where `formula` is least.

    With `open_end`, <5 ends a hair below 5, and so beats a 5 where less is better.
    """
    censored = {n: v for n in formula.names if isinstance(v := values.get(n), Typed) and v.side}
    if not censored or any(name not in values for name in formula.names):
        return values
    worst = {name: np.float64(values[name]) for name in formula.names}
    for name, value in censored.items():
        is_open = open_end and value.text[0] in "<>" and value.text[1] != "="
        ends = np.array([math.nextafter(value, value.far) if is_open else value, value.far])
        with np.errstate(all="ignore"):
            worst[name] = ends[np.argmin(formula.evaluate(worst | {name: ends}))]
    return worst


def parse_objectives(direction: str, texts: list[str] | dict[str, float]) -> list[Objective]:
    objectives = []
    for index, text in enumerate(texts):
        target = texts[text] if isinstance(texts, dict) else None
        place: KeyPath = ("goal", direction)
        if len(texts) > 1:
            place += (index if target is None else text,)
        formula = parse_formula(text, place)
        if not formula.names:
            raise InputError(f"'{text}' names no outcome. If it is one, use `backticks`.", place)
        label = formula.leaf if formula.kind == "name" else text.strip()
        objectives.append(Objective(label, direction, formula, target))
    return objectives
