from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.flows.running import run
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


@pytest.fixture
def no_final_fit(monkeypatch):
    monkeypatch.setattr("flows.campaign.keep_answer", lambda *_: None)


@pytest.fixture
def in_background():
    projects = []
    with ThreadPoolExecutor() as threads:

        def start(project, *arguments, **limits):
            projects.append(project)
            return threads.submit(run, project, *arguments, **limits)

        yield start
        for project in projects:
            project.order("release")
