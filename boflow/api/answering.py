"""What the results say: the status, the answer and predictions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bo_campaign.answers.best import Best, best
from bo_campaign.answers.doubts import enough_results
from bo_campaign.answers.judging import Judge
from bo_campaign.answers.predictions import Prediction, predict, prediction_table
from bo_campaign.answers.trade_offs import Weights
from bo_campaign.answers.window import OperatingWindow, window
from bo_campaign.tables import read_rows
from bo_core.records import Point
from boflow.api.reading import Reading
from boflow.api.status import CampaignStatus, status
from boflow.shadowing import require_own

if TYPE_CHECKING:
    from collections.abc import Callable

    from bo_campaign.campaign import Campaign
    from bo_core.analysis import Analysis


class Findings:
    """A campaign at one moment, with one fit of the model for all that is asked of it."""

    def __init__(self, core: Campaign) -> None:
        self._core, self.trials = core, core.ledger.trials()
        self._judge = Judge(core, self.trials)
        self.results, self.completed = self._judge.trials, self._judge.completed
        self.enough = enough_results(core)

    @property
    def analysis(self) -> Analysis:
        """The model, whose indices are those of `results`."""
        return self._judge.analysis

    def best(self, at: Point | None = None, weights: Weights | None = None) -> Best:
        answer, objective = best(self._judge, at, weights), self._core.config.objective
        trial_id, params = answer.id, answer.params
        if trial_id is None or params is None or objective is None:
            return answer
        # Only the user's own code could leave files, such as a checkpoint.
        if objective.is_users_code and (folder := self._core.trial_folder(trial_id)).is_dir():
            answer = replace(answer, folder=str(folder))
        if objective.command:
            require_own("objectives")
            from objectives.section import reproduce  # A user's package may have that name.

            answer = replace(answer, command=reproduce(self._core, params, trial_id))
        return answer

    def predict(self, points: Sequence[Point], noise: bool = False) -> list[Prediction]:
        return predict(self._judge, points, noise)

    def window(self) -> OperatingWindow:
        return window(self._judge)


class Answering(Reading):
    def status(self, fit: bool = False) -> CampaignStatus:
        """It answers at once, unless it may `fit` a model to say which setting leads."""
        return status(self._core, fit)

    def findings(self) -> Findings:
        return Findings(self._core)

    def best(self, at: Point | None = None, weights: Weights | None = None) -> Best:
        return self.findings().best(at, weights)

    def predict(self, points: Sequence[Point], noise: bool = False) -> list[Prediction]:
        return self.findings().predict(points, noise)

    def window(self) -> OperatingWindow:
        return self.findings().window()

    def prediction_table(self, rows: Sequence[Prediction]) -> tuple[list[str], list[list[Any]]]:
        return prediction_table(list(self.config.parameters), rows, bool(self.goal.constraints))

    def points_of(self, rows: Iterable[Mapping[str, Any]]) -> list[Point]:
        """The settings in these rows, whose other keys are passed over."""
        space = self.problem.space
        return [
            space.checked_point({n: row[n] for n in space.parameters if n in row}, ("row", number))
            for number, row in enumerate(rows)
        ]

    def points_in(
        self, table: Path, encoding: str | None, say: Callable[[str], None]
    ) -> list[Point]:
        parameters = self.problem.space.parameters
        rows = read_rows(table, parameters, (), strict=True, encoding=encoding, say=say)
        return [point for point, _ in rows]
