"""A campaign's results, for Python callers and for the commands' JSON."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, astuple
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bo_campaign.answer import caveat, model_answer
from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from bo_campaign.ledger.export import trial_json, trial_table
from bo_campaign.ledger.rows import Trial
from bo_campaign.progress import best_trials
from bo_core.errors import InputError, suggest
from bo_core.records import Estimate, Point
from boflow import _require_own
from boflow.status import status

if TYPE_CHECKING:
    import pandas as pd


class Results:
    """What `boflow.load` returns. Every call reads the ledger as it is then."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._campaign = Campaign(path)

    def __repr__(self) -> str:
        return f"<boflow campaign '{self.name}': {len(self._campaign.ledger.trials())} trials>"

    @property
    def name(self) -> str:
        return self._campaign.name

    def trials(self) -> pd.DataFrame:
        """A row per trial: id, batch, status, a column per parameter and outcome, notes."""
        import pandas as pd

        header, rows = trial_table(self._campaign.ledger.trials(), self._campaign.config.parameters)
        return pd.DataFrame(rows, columns=header)

    def status(self) -> dict[str, Any]:
        """As `boflow status --json`."""
        return status(self._campaign)

    def best(self) -> dict[str, Any]:
        """As `boflow best --json`."""
        return best(self._checked())

    def predict(
        self, settings: pd.DataFrame | Iterable[Mapping[str, Any]], noise: bool = False
    ) -> pd.DataFrame:
        """The settings, with each outcome `y` as `y`, `y_low` and `y_high` (95%)."""
        import pandas as pd

        campaign = self._checked()
        rows: Iterable[Any] = (
            settings.to_dict("records") if isinstance(settings, pd.DataFrame) else settings
        )
        points = [_point(campaign, number, row) for number, row in enumerate(rows)]
        header, table = prediction_table(campaign, points, predict(campaign, points, noise))
        return pd.DataFrame(table, columns=header)

    def report(self, out: str | os.PathLike[str] | None = None) -> Path:
        """Write the HTML report, and return its path."""
        from boflow.report import write_report

        return write_report(self._checked(), None if out is None else Path(out))

    def _checked(self) -> Campaign:
        return Campaign.open(self._campaign.path)


def best(campaign: Campaign) -> dict[str, Any]:
    winners = best_trials(campaign.goal, campaign.ledger.trials())
    top = trial_json(winners[0]) if winners else {}
    return {
        **{key: top.get(key) for key in ("id", "params", "outcomes")},
        "command": command_of(campaign, winners[0]) if winners else None,
        "measured": [trial_json(trial) for trial in winners],
        **asdict(model_answer(campaign, campaign.ledger)),
    }


def command_of(campaign: Campaign, trial: Trial) -> str | None:
    """The shell command that runs a trial again, if the objective is a command."""
    if not (campaign.config.objective and campaign.config.objective.command):
        return None
    _require_own("objectives")
    from objectives.section import reproduce

    return reproduce(campaign, trial.params, trial.id)


def predict(campaign: Campaign, points: Sequence[Point], noise: bool) -> list[dict[str, Estimate]]:
    from bo_core.analysis import Analysis

    insight = Analysis(campaign.problem, campaign.ledger.history())
    if not insight.ready:
        doubt = caveat(campaign, campaign.ledger, has_model=False)
        raise CampaignError(f"{doubt} Record more, then predict again.")
    return insight.predict(points, noise=noise) if points else []


def prediction_table(
    campaign: Campaign, points: Sequence[Point], predictions: Sequence[Mapping[str, Estimate]]
) -> tuple[list[str], list[list[Any]]]:
    settings, names = campaign.config.parameters, list(predictions[0]) if predictions else []
    header = [*settings, *(name + end for name in names for end in ("", "_low", "_high"))]
    rows = [
        [*map(point.get, settings), *(x for name in names for x in astuple(prediction[name]))]
        for point, prediction in zip(points, predictions, strict=True)
    ]
    return header, rows


def _point(campaign: Campaign, number: int, row: Mapping[Any, Any]) -> Point:
    from bo_core.checks import is_number

    point: Point = {}
    for name, parameter in campaign.problem.space.parameters.items():
        if not parameter.is_active(row):
            continue
        value = row.get(name)
        if value is None or value != value:
            raise InputError(f"Row {number} has no value for '{name}'. Add one.")
        if parameter.numeric and not is_number(value):
            raise InputError(f"Row {number}: '{name}' must be a number, not {value!r}.")
        if not parameter.numeric and not parameter.admits(value):
            mend = suggest(value, parameter.choices or ())
            raise InputError(f"Row {number}: '{name}' has no choice {value!r}. {mend}")
        point[name] = value
    return point
