"""BayBE with its substance parameters or its task parameter, at their defaults."""

from __future__ import annotations

from typing import Any

import pandas as pd
from baybe import Campaign
from baybe.parameters import (
    CategoricalParameter,
    NumericalDiscreteParameter,
    SubstanceParameter,
    TaskParameter,
)
from baybe.searchspace import SearchSpace

from benchmarks.contenders.baybe_peer import BayBE
from benchmarks.real.knowledge import Knowledge
from benchmarks.task import Outcomes, Task, is_text


class InformedBayBE(BayBE):
    def __init__(self, task: Task, seed: int, knowledge: Knowledge) -> None:
        super().__init__(task, seed)
        self.label = {"campaign": "target"} if knowledge.sources else {}
        rows = pd.DataFrame(task.rows).assign(**self.label)
        earlier = {
            f"source {index}": frame[[*task.parameters, *task.objectives]]
            for index, frame in enumerate(knowledge.sources)
        }
        every = pd.concat([rows, *earlier.values()])
        parameters = [
            SubstanceParameter(name, knowledge.smiles[name])
            if name in knowledge.smiles
            else (CategoricalParameter if is_text(spec) else NumericalDiscreteParameter)(
                name, sorted(set(every[name]))
            )
            for name, spec in task.parameters.items()
        ]
        if earlier:
            names = ["target", *earlier]
            parameters.append(TaskParameter("campaign", names, active_values=["target"]))
        self.campaign = Campaign(
            SearchSpace.from_dataframe(rows, parameters),
            self.campaign.objective,
            allow_recommending_already_measured=False,
        )
        for name, frame in earlier.items():
            self.campaign.add_measurements(frame.assign(campaign=name))

    def tell(self, points: list[dict[str, Any]], outcomes: list[Outcomes]) -> None:
        super().tell([point | self.label for point in points], outcomes)
