"""Turn an objective of any kind into one function of a trial."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from objectives.command import run_command
from objectives.function import import_function
from objectives.trial import Objective, Trial


def load(objective: Objective) -> Callable[[Trial], Any]:
    """Each kind imports only what it needs, so that a worker starts quickly."""
    folder = Path(objective.folder)
    if objective.kind == "command":
        return partial(run_command, objective)
    if objective.kind == "python":
        return import_function(objective.target, folder)
    if objective.kind == "builtin":
        from objectives import builtin

        function = builtin.load(objective.target, objective.options, folder)
    else:
        from bo_core.problem.space import parse_parameters
        from objectives import table

        path = folder / Path(objective.target).expanduser()
        function = table.load(path, parse_parameters(objective.parameters))
    return lambda trial: function(trial.params, trial.seed)
