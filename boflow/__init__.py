"""Batch Bayesian-optimisation campaigns.

>>> boflow.run("tuning.yaml").best()["params"]
>>> campaign = boflow.create("toy.yaml", {"x": {"low": 0, "high": 1}}, {"minimize": "loss"})
>>> campaign.optimize(lambda params: (params["x"] - 0.3) ** 2, trials=12).best()["params"]
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bo_campaign.errors import CampaignError
from bo_core.errors import InputError
from boflow.shadowing import require_own

if TYPE_CHECKING:
    from boflow.client import CampaignClient
    from boflow.remote import RemoteCampaign

__all__ = ["CampaignError", "InputError", "connect", "create", "load", "run"]


def create(
    path: str | os.PathLike[str],
    parameters: Mapping[str, Any],
    goal: Mapping[str, Any],
    **sections: Any,
) -> CampaignClient:
    """Write a campaign file and open it. If an equal file is there, open that, with its results.

    Args:
        path: The file, such as "tuning.yaml". Its ledger goes into a folder beside it.
        parameters: Name → range or choices, as in a campaign file.
        goal: Such as `{"minimize": "loss"}`.
        sections: Any other keys of a campaign file, such as `constraints`, `strategy` or `seed`.

    Raises InputError, and writes nothing, if a value is wrong or the file is there and differs.

    >>> boflow.create("tuning.yaml", {"lr": {"low": 1e-5, "high": 0.1}}, {"minimize": "loss"})
    """
    from bo_campaign.config.file import create_file

    create_file(Path(path), {"parameters": parameters, "goal": goal, **sections})
    return load(path)


def load(path: str | os.PathLike[str]) -> CampaignClient:
    """Open the campaign of the file at `path`. This writes nothing, and works during a run.

    >>> boflow.load("tuning.yaml").trials()
    """
    from boflow.client import CampaignClient

    return CampaignClient(path)


def connect(
    url: str, token: str, *, cafile: str | os.PathLike[str] | None = None, patience: float = 300
) -> RemoteCampaign:
    """A campaign that `boflow app` serves, with the calls of `load`.

    Args:
        url: Such as "https://lab-pc:8123/api/v1/campaigns/tuning". The server's own address is
            enough if its folder has one campaign.
        token: What `boflow token NAME` printed there.
        cafile: The server's certificate, or its issuer's, unless a public authority has signed it.
        patience: For how many seconds a call is repeated while the server cannot be reached.

    >>> campaign = boflow.connect("http://127.0.0.1:8123", token)
    """
    from boflow.remote import RemoteCampaign

    return RemoteCampaign(url, token, cafile, patience)


def run(
    path: str | os.PathLike[str], batches: int | None = None, trials: int | None = None
) -> CampaignClient:
    """Start or resume a campaign that has an `objective`, as `boflow run` does, and return it.

    `batches` and `trials` replace the totals of the file's `budget`.

    >>> boflow.run("tuning.yaml", trials=40).best()["params"]
    """
    require_own("objectives", "tasks", "flows", "deployments")
    from deployments import launch

    launch.run(Path(path), batches=batches, trials=trials)
    return load(path)
