import shutil

import pytest

from tests.bo_campaign.lab.support import Lab
from tests.bo_campaign.ledger.stored import fill


@pytest.fixture(scope="session")
def filled(tmp_path_factory):
    """A folder with a campaign that was closed, and one with the same as a kill would leave it."""
    folder = tmp_path_factory.mktemp("filled")
    fill(folder / "first", killed=folder / "killed")
    (folder / "first").rename(folder / "closed")
    return folder


@pytest.fixture
def lab(filled, tmp_path, no_mirror):
    return Lab(shutil.copytree(filled / "closed", tmp_path / "a"), None, "c")


@pytest.fixture
def killed(filled, tmp_path, no_mirror):
    return Lab(shutil.copytree(filled / "killed", tmp_path / "a"), None, "c")
