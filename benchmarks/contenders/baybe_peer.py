"""BayBE, on a discrete search space made of a table's rows."""

from __future__ import annotations

import pandas as pd
from baybe import Campaign, Settings
from baybe.parameters import CategoricalParameter, NumericalDiscreteParameter
from baybe.searchspace import SearchSpace
from baybe.targets import NumericalTarget

from benchmarks.contenders.base import Contender
from benchmarks.task import Outcomes, Task, is_text
from bo_core.records import Point


class BayBE(Contender):
    def __init__(self, task: Task, seed: int) -> None:
        super().__init__(task, seed)
        Settings(random_seed=seed).activate()
        rows = pd.DataFrame(task.rows)
        parameters = [
            (CategoricalParameter if is_text(spec) else NumericalDiscreteParameter)(
                name, sorted(set(rows[name]))
            )
            for name, spec in task.parameters.items()
        ]
        # Like every other contender, it spends no experiment on a row that was measured.
        self.campaign = Campaign(
            SearchSpace.from_dataframe(rows, parameters),
            NumericalTarget(task.objectives[0], minimize=not task.maximize).to_objective(),
            allow_recommending_already_measured=False,
        )

    def ask(self, count: int) -> list[Point]:
        return [self.task.rows[index] for index in self.campaign.recommend(count).index]

    def tell(self, points: list[Point], outcomes: list[Outcomes]) -> None:
        super().tell(points, outcomes)
        self.campaign.add_measurements(pd.DataFrame(points).join(pd.DataFrame(outcomes)))
