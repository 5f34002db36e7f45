from contextlib import nullcontext

import pytest

from bo_campaign.sheets import inbox
from tests.bo_campaign.sheets.lab import Lab


@pytest.fixture
def no_mirror(monkeypatch):
    """Starting MLflow's writer takes seconds; test_tutorial.py runs the real one."""
    monkeypatch.setattr("bo_campaign.tracking.Mirror", nullcontext)
    monkeypatch.setattr(inbox, "Mirror", nullcontext)


@pytest.fixture
def lab(tmp_path, no_mirror):
    return Lab(tmp_path)


@pytest.fixture(params=["plate.csv", "plate.xlsx"])
def sheet(request, lab):
    return lab.suggest(request.param)
