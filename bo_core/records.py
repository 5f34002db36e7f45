"""Plain values that go into and come out of the numerical core, all in natural units."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Scalar = float | int | str | bool
Value = Any
"""A parameter's value: a `Scalar`, or a choice that is None or a list."""
Point = dict[str, Value]
"""One setting. A conditional parameter whose condition does not hold is absent, and not None."""

Curve = Sequence[tuple[int, float]]
"""An outcome during one trial, as (step, value). Steps count from 1, rise, and may be skipped."""
MAX_STEP = 10**12

REPEAT = "repeat"
"""The reason of a proposal that runs a tried setting again."""
CHECK = "a check on early stopping"
"""The reason of a proposal that runs a stopped trial's setting to its end."""

State = dict[str, Any]
"""The walkers and the last MAP fit, as JSON. A state that no longer fits the problem is ignored."""


CENSORED = re.compile(r"(?:[<>]=?|[≤≥])\s*(?=[-+−]?[.,]?\d)")
"""What stands before the number in a censored value."""


class Typed(float):
    """An outcome with the `text` that stood for it: a word, or a limit such as `<5`.

    A limit's `side` is −1 or +1, and it does not equal its bare number. `far` is the other end of
    the values that it allows.
    """

    text: str
    side: int
    far: float

    def __new__(cls, value: float, text: str, far: float | None = None) -> Typed:
        self = super().__new__(cls, value)
        self.text, self.side = text, (-1 if text[0] in "<≤" else 1) if CENSORED.match(text) else 0
        self.far = far if far is not None else self.side * float("inf") if self.side else value
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Typed, (float(self), self.text, self.far)

    def __eq__(self, other: object) -> bool:
        return float.__eq__(self, other) is True and self.side == side_of(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = float.__hash__

    def __repr__(self) -> str:
        return self.text


def side_of(value: object) -> int:
    """−1 for a value such as `<5`, +1 for one such as `>99`, and otherwise 0."""
    return value.side if isinstance(value, Typed) else 0


def as_typed(value: Any) -> Any:
    """An outcome's text if it has one, and any other value as it is."""
    return value.text if isinstance(value, Typed) else value


def typed_texts(outcomes: Mapping[str, float]) -> dict[str, str]:
    """The outcomes that were given as a word or as a limit."""
    return {name: value.text for name, value in outcomes.items() if isinstance(value, Typed)}


def as_scalar(value: Value) -> Scalar:
    """A value that fits a cell and can be hashed: None becomes `null`, and a list `[64, 64]`."""
    if value is None or isinstance(value, list):
        return json.dumps(value, ensure_ascii=False)
    return value


def as_scalars(point: Mapping[str, Value]) -> dict[str, Scalar]:
    """A setting for a table or a key. In the result, `get` gives None only for what is absent."""
    return {name: as_scalar(value) for name, value in point.items()}


@dataclass(frozen=True)
class Result:
    """A finished trial. `outcomes` may lack some outcomes, and may hold `y_sem` beside `y`.

    A trial that was `stopped` before its end has early values there. It teaches the model through
    its `curves`, by outcome, and those of the whole trials. It is never the answer. It was `pruned`
    if the stopping rule ended it. One that `is_check` has run on from there, or run again.

    `blocks` holds its level in each of the problem's blocks, as in `{"batch": 3, "lot": "A"}`.
    """

    params: Point
    outcomes: Mapping[str, float] = field(default_factory=dict)
    failed: bool = False
    stopped: bool = False
    curves: Mapping[str, Curve] = field(default_factory=dict)
    blocks: Mapping[str, Scalar] = field(default_factory=dict, compare=False)
    pruned: bool = field(default=False, compare=False)
    is_check: bool = field(default=False, compare=False)
    seconds: float | None = field(default=None, compare=False)

    @property
    def step(self) -> int:
        """The last step that the trial reported, or 0."""
        return max((curve[-1][0] for curve in self.curves.values() if curve), default=0)

    @property
    def completed(self) -> bool:
        """Whether the trial ran to its end and gave a result."""
        return not (self.failed or self.stopped)


@dataclass(frozen=True)
class Remaining:
    """What a budget still allows, in settings: by their `count`, and `full` ones by their cost."""

    count: float = math.inf
    full: float = math.inf

    def ends_with(self, settings: int) -> bool:
        return min(self.count, self.full) < settings + 1


@dataclass(frozen=True)
class History:
    """All that a proposal depends on, besides the problem. `batch` numbers the batch to come.

    `checking` of the pending trials are checks on the stopping rule. `left` is a budget's rest.
    """

    results: Sequence[Result] = ()
    pending: Sequence[Point] = ()
    batch: int = 0
    state: State = field(default_factory=dict)
    checking: int = 0
    left: Remaining = Remaining()


@dataclass(frozen=True)
class Estimate:
    """A posterior median with its central 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Proposal:
    """A setting to try, why, and what the model expects each outcome to measure there.

    On a plate it has a `well`, such as A1. Under limits, `chance` is that of meeting them all.
    """

    params: Point
    reason: str
    prediction: dict[str, Estimate] = field(default_factory=dict)
    well: str = ""
    chance: float | None = None


@dataclass(frozen=True)
class ModelSummary:
    """Which model was in use, and how far it can be trusted.

    `theta` maps outcome → hyper-parameter → posterior summary. `diagnostics` maps outcome →
    figures such as `acceptance`, `r_hat` and `map_log_posterior`. Both are empty without a model.
    """

    name: str = "none"
    theta: dict[str, dict[str, Estimate]] = field(default_factory=dict)
    diagnostics: dict[str, dict[str, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Batch:
    """What choosing returns. With `exhausted`, the space holds no untried point beyond these."""

    proposals: list[Proposal]
    state: State = field(default_factory=dict)
    model: ModelSummary = field(default_factory=ModelSummary)
    warnings: list[str] = field(default_factory=list)
    exhausted: bool = False


@dataclass(frozen=True)
class Recommendation:
    """A setting with the model's estimate of each outcome and objective there, noise aside."""

    params: Point
    estimates: dict[str, Estimate]
    feasibility: float = 1.0


@dataclass(frozen=True)
class TriedSetting:
    """A setting, judged by all its completed `runs`, which are indices of the results.

    `outcomes` are their means, without suspects, and `broke` of them broke a limit. A model adds
    `estimates` of the true values, and the `chance` that one new run meets every limit.
    `confirmed` says whether repeats bear it out, and is None before any.
    """

    params: Point
    runs: tuple[int, ...]
    outcomes: Mapping[str, float]
    broke: int = 0
    estimates: dict[str, Estimate] = field(default_factory=dict)
    chance: float | None = None
    confirmed: bool | None = None


@dataclass(frozen=True)
class Suspect:
    """The `value` of an outcome in result `index`, which is probably a gross error."""

    index: int
    outcome: str
    value: float
    expected: Estimate


@dataclass(frozen=True)
class Answer:
    """The tried setting that is most likely truly best. The properties are that setting's.

    `leaders` holds it, or under several objectives the Pareto set. `measured` holds the best
    feasible measurement, or their Pareto set, and `passed_over` those of their settings that do not
    lead. `tried` is the tried setting that the model rates highest, and `recommended` the best
    valid setting anywhere. Both are None until there is a model.
    """

    measured: list[Result]
    tried: Recommendation | None = None
    recommended: Recommendation | None = None
    leaders: list[TriedSetting] = field(default_factory=list)
    passed_over: list[TriedSetting] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)

    @property
    def params(self) -> Point | None:
        return self.leaders[0].params if self.leaders else None

    @property
    def outcomes(self) -> Mapping[str, float] | None:
        return self.leaders[0].outcomes if self.leaders else None

    @property
    def estimates(self) -> dict[str, Estimate]:
        return self.leaders[0].estimates if self.leaders else {}

    @property
    def runs(self) -> list[int]:
        return list(self.leaders[0].runs) if self.leaders else []

    @property
    def chance(self) -> float | None:
        return self.leaders[0].chance if self.leaders else None

    @property
    def confirmed(self) -> bool | None:
        return self.leaders[0].confirmed if self.leaders else None


def same_value(first: Value | None, second: Value | None) -> bool:
    """Equal, but for the digits that a spreadsheet drops."""
    if isinstance(first, int | float) and isinstance(second, int | float):
        return math.isclose(first, second, rel_tol=1e-12) and side_of(first) == side_of(second)
    return first == second
