"""Ask and tell, in memory."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Hashable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Annotated, Any

from bo_core import checks
from bo_core.analysis import Analysis
from bo_core.errors import InputError
from bo_core.problem import Problem
from bo_core.problem.problem import BATCH
from bo_core.problem.stopping import Step
from bo_core.problem.tables import is_blank
from bo_core.records import (
    CHECK,
    REPEAT,
    Answer,
    Batch,
    Estimate,
    History,
    Point,
    Result,
    Scalar,
    State,
    as_scalar,
)
from bo_core.runs import setting_key
from bo_core.steps import MAX_BATCH, choose, fit, sample
from bo_core.stopping.reports import Reports

_Record = Annotated[dict, checks.expecting("a dict such as {'x': 0.5}")]


class Optimizer:
    """Batch Bayesian optimisation. The arguments are the sections of a campaign file.

    `candidates` is a DataFrame or a list of dicts, and `take` is that of the file's `objective`.
    `learn_from` is a list of such tables, or a dict that names them. After `ask`, `last_batch`
    holds the reason and the prediction for each point, and which model was used. A `cost` that
    is measured, `seconds` included, is told with the outcomes.
    """

    def __init__(
        self,
        parameters: Mapping[str, Any],
        goal: Mapping[str, Any],
        constraints: Sequence[str] = (),
        strategy: str | Mapping[str, Any] = "auto",
        initial: int | None = None,
        seed: int = 0,
        *,
        forbidden: Sequence[Mapping[str, Any]] = (),
        candidates: Any = None,
        model: Mapping[str, Any] | None = None,
        replicates: int = 1,
        learn_from: Any = (),
        plate: Mapping[str, Any] | None = None,
        early_stopping: bool | Mapping[str, Any] | None = None,
        take: str = "last",
        outcomes: Mapping[str, Any] | None = None,
        blocks: Sequence[str] | None = None,
        controls: Sequence[Mapping[str, Any]] = (),
        cost: str | None = None,
    ) -> None:
        rows = None if candidates is None else _records(candidates, "candidates")
        self.problem = Problem.build(
            parameters,
            goal,
            constraints,
            forbidden,
            rows,
            strategy,
            model,
            initial,
            replicates,
            seed,
            learn_from=learn_from,
            plate=plate,
            early_stopping=early_stopping,
            take=take,
            outcomes=outcomes,
            blocks=blocks,
            controls=controls,
            cost=cost,
        )
        self._reports = Reports(self.problem)
        self.results: list[Result] = []
        self.pending: list[Point] = []
        self.last_batch: Batch | None = None
        self._batches = 0
        self._state: State = {}
        self._asked_in: list[int] = []
        """The batch of each pending point. Those told unasked count too, unlike in `_batches`."""
        self._labels = itertools.count()
        self._repeated: set[Hashable] = set()
        self._checked: set[Hashable] = set()

    @property
    def history(self) -> History:
        checking = sum(setting_key(point) in self._checked for point in self.pending)
        results, pending = tuple(self.results), tuple(self.pending)
        return History(results, pending, self._batches, self._state, checking)

    def ask(self, n: int | None = None, at: Mapping[str, Any] | None = None) -> list[Point]:
        """Up to `n` settings, each `replicates` times. They are pending until told.

        By default that is one, or a whole plate, whose wells `last_batch` names.
        `at` holds parameters at these values for the whole batch:

            points = optimizer.ask(4, at={"temperature": 80})
        """
        if n is None:
            n = self.problem.plate.capacity if self.problem.plate else 1
        count = checks.parse(checks.Count, n, ("n",), le=MAX_BATCH)
        batch = choose(sample(fit(self.problem, self.history)), count, at=at)
        for text in batch.warnings:
            warnings.warn(text, RuntimeWarning, stacklevel=2)
        self.last_batch, self._state, self._batches = batch, batch.state, self._batches + 1
        self.pending += [deepcopy(proposal.params) for proposal in batch.proposals]
        self._repeated |= {setting_key(p.params) for p in batch.proposals if p.reason == REPEAT}
        self._checked |= {setting_key(p.params) for p in batch.proposals if p.reason == CHECK}
        self._asked_in += [next(self._labels)] * len(batch.proposals)
        return [deepcopy(proposal.params) for proposal in batch.proposals]

    def report(self, point: Mapping[str, Any], step: int, outcome: Any) -> bool:
        """Whether the trial at `point` should go on, now that it measured `outcome` at `step`.

        Steps count from 1, and may be skipped. `outcome` is a number or a dict; NaN means that the
        training diverged. After False the trial is recorded as stopped. One that ran to its end is
        told as usual. Now and then `ask` gives a stopped setting again, to check the rule: resume
        it or start anew. For that, for a repeat and without `early_stopping`, the answer is True.

            for step in range(1, 51):
                loss = train_one_epoch()
                if not optimizer.report(point, step, loss):
                    break
            else:
                optimizer.tell(point, loss)
        """
        setting = self.problem.space.checked_point(
            checks.parse(_Record, point, ("point",)), ("point",)
        )
        step = checks.parse(Step, step, ("step",))
        if self.problem.early_stopping and not isinstance(outcome, Mapping):
            outcome = {self.problem.early_stopping.outcome: outcome}
        measured = self.problem.goal.checked_step(outcome, ("outcome",))
        may_stop = (
            setting_key(setting) not in self._repeated and setting_key(setting) not in self._checked
        )
        if may_stop and self._reports.was_stopped(setting, step, self.pending):
            return False
        if stopped := self._reports.add(setting, step, measured, self.pending, may_stop):
            self._record([stopped])
        return stopped is None

    def tell(self, points: Any, outcomes: Any, records: Any = None) -> None:
        """Record all of the results or, on a mistake, none. The points need not have been asked.

        An outcome is a dict, or a plain number if the goal has one outcome. NaN or None in place
        of all the goal's outcomes means that the trial failed. An outcome with an entry under
        `outcomes` may be one of its words, or a limit such as "<5".

        Each `ask` is a batch, and so are points that are told together without having been asked
        for. `records` gives the levels of other `blocks`, in one dict for all points or one each:

            optimizer.tell(points, yields, records={"lot": "A"})
        """
        settings, values, goal = self._points(points), _rows(outcomes), self.problem.goal
        if len(settings) != len(values):
            raise InputError(
                f"There are {len(settings)} points but {len(values)} outcomes. Give one for each."
            )
        measured = [
            goal.within_limits(goal.checked_outcomes(value, ("outcomes", i)), ("outcomes", i))
            for i, value in enumerate(values)
        ]
        levels = self._levels(records, len(settings))
        results = [
            Result(
                point,
                numbers,
                failed=goal.is_failure(numbers),
                blocks=blocks,
                is_check=setting_key(point) in self._checked,
            )
            for point, numbers, blocks in zip(settings, measured, levels, strict=True)
        ]
        results = [r for r in results if not self._reports.repeats_a_stop(r, self.pending)]
        self._record(list(map(self._reports.end, results)))

    def _levels(self, records: Any, count: int) -> list[dict[str, Scalar]]:
        rows = [{}] if records is None else _records(records, "records")
        if len(rows) not in (1, count):
            raise InputError(
                f"There are {count} points but {len(rows)} records. Give one for each, or for all."
            )
        for row in rows:
            checks.known_keys(row, self.problem.blocks, ("records",))
        levels = [{n: as_scalar(v) for n, v in row.items() if not is_blank(v)} for row in rows]
        return levels if len(levels) == count else levels * count

    def _record(self, results: list[Result]) -> None:
        batches, unasked = self._release([r.params for r in results]), next(self._labels)
        self.results += [
            replace(r, blocks={BATCH: unasked if batch is None else batch, **r.blocks})
            for r, batch in zip(results, batches, strict=True)
        ]

    def abandon(self, points: Any) -> None:
        """Stop waiting for these pending points. They teach nothing, and may be proposed again."""
        settings: list[Any] = _records(points, "points")
        self._release(settings)
        for point in settings:
            self._reports.end(Result(point, failed=True))

    def _release(self, points: list[Point]) -> list[int | None]:
        """Stop waiting for them. Returns the batch in which each was asked for, if it was."""
        space = self.problem.space
        waiting = list(space.encode(self.pending))
        # A user may have changed `pending` by hand.
        asked_in = self._asked_in if len(self._asked_in) == len(waiting) else [-1] * len(waiting)
        batches: list[int | None] = [None] * len(points)
        for place, row in enumerate(space.encode(points)):
            for index, other in enumerate(waiting):
                if (abs(other - row) < 1e-6)[~space.measured].all():
                    batches[place] = asked_in.pop(index)
                    del self.pending[index], waiting[index]
                    break
        self._asked_in = asked_in
        return batches

    def best(self, at: Mapping[str, Any] | None = None) -> Answer:
        """The tried setting that is most likely truly best, and what the model recommends.

        `at` holds parameters for the recommendation: `optimizer.best(at={"humidity": 40})`.
        """
        return Analysis(self.problem, self.history).answer(at)

    def predict(self, points: Any, noise: bool = False) -> list[dict[str, Estimate]]:
        """Each outcome with its 95% interval; with `noise`, that of a new measurement."""
        return Analysis(self.problem, self.history).predict(self._points(points), noise)

    def _points(self, given: Any) -> list[Point]:
        checked = self.problem.space.checked_point
        return [checked(row, ("points", i)) for i, row in enumerate(_records(given, "points"))]


def _rows(given: Any) -> list[Any]:
    """A list from a list, an array, a DataFrame or a single entry."""
    if hasattr(given, "columns"):
        return given.to_dict("records")
    return [None] if given is None else checks.listed(given)


def _records(given: Any, name: str) -> list[Mapping[str, Any]]:
    return checks.parse(list[_Record], _rows(given), (name,))
