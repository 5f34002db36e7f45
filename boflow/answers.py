"""The best settings and the predictions, as Python callers and the commands' JSON get them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple
from typing import Any

from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from bo_campaign.ledger.export import trial_json
from bo_campaign.ledger.progress import best_trials
from bo_campaign.ledger.rows import Trial
from bo_campaign.policy.answer import caveat, model_answer
from bo_core.records import Estimate, Point, as_scalars
from boflow.shadowing import require_own


def best(campaign: Campaign, at: Point | None = None) -> dict[str, Any]:
    winners = best_trials(campaign.goal, campaign.ledger.trials())
    top = trial_json(winners[0]) if winners else {}
    return {
        **{key: top.get(key) for key in ("id", "params", "outcomes")},
        "command": command_of(campaign, winners[0]) if winners else None,
        "folder": folder_of(campaign, winners[0]) if winners else None,
        "measured": [trial_json(trial) for trial in winners],
        **asdict(model_answer(campaign, campaign.ledger, at)),
    }


def command_of(campaign: Campaign, trial: Trial) -> str | None:
    """The shell command that runs a trial again, if the objective is a command."""
    if not (campaign.config.objective and campaign.config.objective.command):
        return None
    require_own("objectives")
    from objectives.section import reproduce

    return reproduce(campaign, trial.params, trial.id)


def folder_of(campaign: Campaign, trial: Trial) -> str | None:
    """Where the user's own code could leave files, such as a checkpoint, if it ran for a trial."""
    objective, folder = campaign.config.objective, campaign.trial_folder(trial.id)
    return str(folder) if objective and objective.is_users_code and folder.is_dir() else None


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
        [
            *map(as_scalars(point).get, settings),
            *(x for name in names for x in astuple(prediction[name])),
        ]
        for point, prediction in zip(points, predictions, strict=True)
    ]
    return header, rows
