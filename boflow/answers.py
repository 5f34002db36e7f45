"""The best settings and the predictions, as Python callers and the commands' JSON get them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple
from statistics import fmean
from typing import TYPE_CHECKING, Any

from bo_campaign.answers.breaches import best_allowed, breach_warnings
from bo_campaign.answers.model import caveat, model_answer
from bo_campaign.answers.progress import best_trials
from bo_campaign.answers.trade_offs import Weights, checked_weights, trade_offs
from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from bo_campaign.ledger.export import trial_json
from bo_campaign.record.trial import Trial
from bo_campaign.wording import goal_values, show
from bo_core.records import Estimate, Point, as_scalars, side_of
from bo_core.status import Status
from boflow.shadowing import require_own

if TYPE_CHECKING:
    from bo_core.analysis import Analysis


def best(
    campaign: Campaign, at: Point | None = None, weights: Weights | None = None
) -> dict[str, Any]:
    goal, results = campaign.goal, campaign.ledger.results()
    checked, winners = checked_weights(goal, weights), best_trials(goal, results)
    named = trade_offs(goal, best_allowed(campaign, results) or winners, checked)
    first = named[0].trial if checked and named else next(iter(winners), None)
    top = trial_json(first) if first else {}
    answer = model_answer(campaign, campaign.ledger, at, checked)
    return {
        **{key: top.get(key) for key in ("id", "params", "outcomes")},
        "command": command_of(campaign, first) if first else None,
        "folder": folder_of(campaign, first) if first else None,
        "measured": [trial_json(trial) for trial in winners],
        "trade_offs": [{"name": choice.name, **trial_json(choice.trial)} for choice in named],
        **asdict(answer),
        "warnings": [*measured_warnings(campaign, results, checked), *answer.warnings],
    }


def measured_warnings(
    campaign: Campaign, results: Sequence[Trial], weights: Mapping[str, float] | None
) -> list[str]:
    """Why the best measured results are less than they seem: not allowed today, or lucky."""
    goal, warnings = campaign.goal, breach_warnings(campaign, results)
    winners = best_trials(goal, results)
    named = trade_offs(goal, best_allowed(campaign, results) or winners, weights)
    for top in [choice.trial for choice in named] or winners:
        repeats = [t for t in results if t.status is Status.COMPLETED and t.params == top.params]
        measured = [goal_values(goal, goal.values(trial.result)) for trial in repeats]
        for label in (objective.label for objective in goal.objectives):
            values = [each[label] for each in measured if label in each]
            if len(set(values)) > 1 and not any(map(side_of, values)):
                low, high, mean = (show(x, 4) for x in (min(values), max(values), fmean(values)))
                warnings.append(
                    f"Trial {top.id} is one of {len(values)} with the same setting. Their {label} "
                    f"ran from {low} to {high}, with a mean of {mean}."
                )
    return warnings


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


def fitted_model(campaign: Campaign) -> Analysis:
    """The model of today's results, or an error if they do not allow one."""
    from bo_core.analysis import Analysis

    analysis = Analysis(campaign.problem, campaign.ledger.history())
    if not analysis.ready:
        doubt = caveat(campaign, campaign.ledger, has_model=False)
        raise CampaignError(f"{doubt} Record more, then predict again.")
    return analysis


def predict(campaign: Campaign, points: Sequence[Point], noise: bool) -> list[dict[str, Estimate]]:
    return fitted_model(campaign).predict(points, noise=noise)


def is_beyond_ranges(campaign: Campaign, point: Point) -> bool:
    """Whether a prediction there is an extrapolation."""
    return any(
        p.kind != "choice" and not p.least <= float(point.get(name, p.low)) <= p.high
        for name, p in campaign.problem.space.parameters.items()
    )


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
