import pytest

from tests.flows.support import Project


@pytest.fixture
def project(tmp_path):
    """Makes projects, and ends whatever a failed test leaves running."""
    made = []

    def make(**settings):
        made.append(Project(tmp_path / f"project {len(made)}", **settings))
        return made[-1]

    yield make
    for one in made:
        one.clean_up()
