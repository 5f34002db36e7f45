from contextlib import closing
from functools import partial

import jinja2
import pytest

from tests.bo_campaign.campaigns import make, propose
from tests.boflow.app.support import REACTION, Served


@pytest.fixture
def served(tmp_path, no_mirror, monkeypatch):
    # Each test's server would compile the templates again.
    compiled = jinja2.FileSystemBytecodeCache(tmp_path.parent)
    monkeypatch.setattr(
        "boflow.app.page_request.Environment", partial(jinja2.Environment, bytecode_cache=compiled)
    )
    (tmp_path / "lab").mkdir()
    with closing(Served(tmp_path / "lab")) as served:
        yield served


@pytest.fixture
def reaction(served):
    """`r.yaml`, with trials 0 to 3 on the bench."""
    campaign = make(served.folder, REACTION, "r.yaml")
    with campaign.writing() as ledger:
        recipes = [{"temperature": 20 + 15 * i, "solvent": "THF"} for i in range(4)]
        propose(ledger, *recipes, kind="initial")
    return campaign
