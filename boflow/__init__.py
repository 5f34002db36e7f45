"""Batch Bayesian-optimisation campaigns.

>>> boflow.run("tuning.yaml").best()["params"]
>>> boflow.load("tuning.yaml").trials()
"""

from __future__ import annotations

import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from bo_campaign.errors import CampaignError
from bo_core.errors import InputError

if TYPE_CHECKING:
    from boflow.results import Results

__all__ = ["CampaignError", "InputError", "load", "run"]


def load(path: str | os.PathLike[str]) -> Results:
    """A campaign's results. This takes no lock, so it works while the campaign runs."""
    from boflow.results import Results

    return Results(path)


def run(
    path: str | os.PathLike[str], batches: int | None = None, trials: int | None = None
) -> Results:
    """Start or resume a campaign, as `boflow run` does, and return its results."""
    _require_own("objectives", "tasks", "flows", "deployments")
    from deployments import launch

    launch.run(Path(path), batches=batches, trials=trials)
    return load(path)


def _require_own(*names: str) -> None:
    """Our internal packages have common names, and a caller's folder is first on the path."""
    root = Path(__file__).resolve().parent.parent
    for name in names:
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
        else:
            origin = getattr(find_spec(name), "origin", None)
        if origin is None or Path(origin).resolve() != root / name / "__init__.py":
            raise InputError(
                f"Your own module '{name}' ({origin or 'a folder'}) shadows boflow's internal "
                f"package of that name. Rename it, start Python with -P, or use the `boflow` "
                "command, which is not affected."
            )
