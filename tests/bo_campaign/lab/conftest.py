import pytest

from tests.bo_campaign.lab.support import Lab


@pytest.fixture
def lab(tmp_path, no_mirror):
    return Lab(tmp_path)


@pytest.fixture(params=["plate.csv", "plate.xlsx"])
def sheet(request, lab):
    return lab.suggest(request.param)
