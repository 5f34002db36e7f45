"""An MLflow of the user's own: slow, limiting its callers, or with an experiment chosen for it."""

import time
import uuid
from collections import Counter
from contextlib import suppress
from itertools import cycle
from types import SimpleNamespace

import pytest
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from bo_campaign.system.addresses import mlflow_page
from bo_campaign.tracking import Mirror
from bo_campaign.tracking.store import connect, experiment_id
from tests.bo_campaign.campaigns import play
from tests.bo_campaign.test_mirror import assert_equals_ledger, fresh, replay
from tests.gateway import gateway, in_turn
from tests.servers import mlflow_server

TIMEOUT, RETRIES = "MLFLOW_HTTP_REQUEST_TIMEOUT", "MLFLOW_HTTP_REQUEST_MAX_RETRIES"


@pytest.fixture
def campaign(tmp_path):
    campaign = fresh(tmp_path)
    with campaign.writing() as ledger:
        play(ledger, 2.0, 1.0)
    return campaign


@pytest.fixture(scope="module")
def server_url():
    with mlflow_server() as url:
        yield url


@pytest.mark.parametrize(("command", "retries"), [(Mirror.start, "1"), (Mirror.sync, None)])
def test_the_users_patience_wins_and_sync_keeps_mlflows(campaign, monkeypatch, command, retries):
    given = {}

    def start(_, env, **options):
        given.update(env)
        raise OSError

    monkeypatch.setattr("subprocess.Popen", start)
    monkeypatch.setenv(TIMEOUT, "60")
    monkeypatch.delenv(RETRIES, raising=False)
    with gateway(in_turn(then=200)) as server, suppress(CampaignError):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", server.url)
        command(Campaign(campaign.path).mirror)
    assert (given[TIMEOUT], given.get(RETRIES)) == ("60", retries)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["stall", "limit", "stall past the user's time-out"])
def test_sync_outlasts_a_stall_and_a_rate_limit(campaign, server_url, monkeypatch, fault):
    calls = Counter()

    def rule(line):
        calls[line] += 1
        if not line.endswith("/runs/create") or calls[line] not in (3, 4):
            return None
        return 429 if fault == "limit" else time.sleep(6)

    if "time-out" in fault:
        monkeypatch.setenv(TIMEOUT, "5")
    with gateway(rule, server_url) as server:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", server.url)
        assert "holds all 2 trials" in Campaign(campaign.path).mirror.sync()
        if "time-out" in fault:  # The call that was given up may arrive after the end.
            time.sleep(2)
            replay(MlflowClient(server_url), campaign)
    assert_equals_ledger(MlflowClient(server_url), campaign)


def test_a_call_whose_answer_was_lost_is_repeated_and_leaves_one_run(campaign, monkeypatch):
    client, answers = connect(), cycle([False, True])
    create = client.create_run

    def create_and_lose_the_answer(*call):
        made = create(*call)
        if not next(answers):
            raise MlflowException("timed out")
        return made

    monkeypatch.setattr(client, "create_run", create_and_lose_the_answer)
    replay(client, campaign)
    assert_equals_ledger(client, campaign)


@pytest.mark.parametrize("variable", ["MLFLOW_EXPERIMENT_NAME", "MLFLOW_EXPERIMENT_ID"])
def test_the_users_experiment_is_honoured(campaign, monkeypatch, variable):
    client, name = connect(), f"/Users/me/{uuid.uuid4().hex}"
    if variable.endswith("ID"):
        monkeypatch.setenv(variable, client.create_experiment(name, campaign.path.parent.as_uri()))
    else:
        monkeypatch.setenv(variable, name)
    replay(client, campaign)
    assert_equals_ledger(client, SimpleNamespace(name=name, ledger=campaign.ledger))
    assert client.get_experiment_by_name(campaign.name) is None
    number = client.get_experiment_by_name(name).experiment_id
    assert f"/experiments/{number}/runs" in mlflow_page(campaign.state)
    # The copy in one experiment must not be taken for a copy in another.
    Campaign(campaign.path).mirror.sync()
    assert Campaign(campaign.path).mirror.is_current() and not campaign.mirror.is_current()


def test_databricks_is_not_offered_a_name_that_it_refuses():
    with pytest.raises(CampaignError, match="MLFLOW_EXPERIMENT_NAME"):
        experiment_id(SimpleNamespace(tracking_uri="databricks"), "tune")
