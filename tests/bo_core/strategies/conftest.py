import warnings

import pytest


@pytest.fixture(autouse=True)
def warnings_are_errors():
    """`choose` survives a broken strategy with a warning, which must not pass for success."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


@pytest.fixture
def few_candidates(monkeypatch):
    """Enough for the few dimensions of a test, and much quicker."""
    monkeypatch.setattr("bo_core.search.maximiser._CANDIDATES", 96)
