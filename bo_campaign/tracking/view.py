"""The view of MLflow's UI that boflow's links open: the campaign's trials, best first.

A link can hold a filter and an order, but no columns. So the view is saved as the UI's own Share
button saves one, in a tag of the experiment.
"""

from __future__ import annotations

import json

from bo_campaign.config.sections import Config
from bo_campaign.tracking.runs import Runs, safe_name
from bo_campaign.tracking.trials import BEST, goal_metric
from bo_core.problem.goal import Goal

MAX_SETTING_COLUMNS = 20


def save_view(runs: Runs, config: Config, goal: Goal) -> str:
    """Save the view, and return its key."""
    first = goal.objectives[0]
    ranked = [goal_metric(objective) for objective in goal.objectives]
    labels = [objective.label for objective in goal.objectives if objective.target is None]
    outcomes = [safe_name(name) for name in goal.outcomes if name not in labels]
    if config.objective:  # The UI leaves out a column that no run has.
        outcomes += [f"stopped/{safe_name(name)}" for name in goal.outcomes]
    settings = list(map(safe_name, config.parameters))[:MAX_SETTING_COLUMNS]
    view = {
        "searchFilter": "tags.`boflow.kind` = 'trial' and "
        f"tags.`boflow.campaign` = '{runs.campaign_id}'",
        "orderByKey": f"metrics.`{goal_metric(first)}`",
        "orderByAsc": first.direction != "maximize",
        "selectedColumns": [
            *(f"metrics.`{name}`" for name in (*ranked, *outcomes)),
            *(f"params.`{name}`" for name in settings),
            *(f"tags.`{name}`" for name in (BEST, "boflow.status")),
        ],
    }
    key = f"boflow-{runs.campaign_id[:8]}"
    tag, text = f"mlflow.sharedViewState.{key}", json.dumps(view)
    if runs.client.get_experiment(runs.experiment).tags.get(tag) != text:
        runs.client.set_experiment_tag(runs.experiment, tag, text)
    return key
