"""The rows that the fast path writes, against those of MLflow's own client."""

import shutil
import sqlite3
import time
import uuid
from contextlib import closing
from pathlib import Path

import pytest

from bo_campaign.home import default_store
from bo_campaign.record.trial import NewTrial
from bo_campaign.tracking import sqlite_runs
from bo_campaign.tracking.replay import Replay
from bo_campaign.tracking.runs import PARENT, Runs
from bo_campaign.tracking.sqlite_runs import COLUMNS, SqliteRuns, has_known_tables
from bo_campaign.tracking.store import connect
from tests.bo_campaign.campaigns import propose
from tests.bo_campaign.test_mirror import fresh
from tests.bo_campaign.test_trial_runs import SCRIPT, files, finish, steps

PER_RUN = (PARENT, "boflow.created", "boflow.shows")
"""Tags that hold a run's id or the moment of its making."""


@pytest.fixture
def client():
    return connect()


def contents(client, name):
    """Each run's rows in the tables, deleted runs too, without what must differ between copies."""
    experiment, found = client.get_experiment_by_name(name), []
    with closing(sqlite3.connect(default_store())) as database:
        query = "SELECT run_uuid, name FROM runs WHERE experiment_id = ?"
        names = dict(database.execute(query, (experiment.experiment_id,)))
        for run_id in names:
            run, rows = client.get_run(run_id), []
            assert run.info.artifact_uri == f"{experiment.artifact_location}/{run_id}/artifacts"
            for table in COLUMNS:
                cursor = database.execute(f"SELECT * FROM {table} WHERE run_uuid = ?", (run_id,))
                for values in cursor:
                    row = dict(
                        zip((column[0] for column in cursor.description), values, strict=True)
                    )
                    if row.get("key") in PER_RUN:
                        row["value"] = names.get(row["value"])
                    for own in ("run_uuid", "experiment_id", "artifact_uri"):
                        row.pop(own, None)
                    rows.append(f"{table} {row}")
            found.append((sorted(rows), sorted(files(client, run))))
    return sorted(found)


def test_both_ways_leave_the_same_rows_and_files(tmp_path, client, monkeypatch):
    campaign = fresh(tmp_path, SCRIPT)
    ways = {Runs: uuid.uuid4().hex, SqliteRuns: uuid.uuid4().hex}

    def copy(script=lambda run_id: None):
        moment = time.time()
        for way, experiment in ways.items():
            with monkeypatch.context() as patch:
                patch.setattr("time.time", lambda: moment)
                patch.setenv("MLFLOW_EXPERIMENT_NAME", experiment)
                patch.setattr(sqlite_runs, "MIN_TRIALS", 0 if way is SqliteRuns else 100)
                copier = Replay(client, campaign.ledger, lambda _, __, run_id: script(run_id))
                assert type(copier.runs) is way
                while copier.step():
                    pass
                copier.follow_running()
                copier.summarise(final=True, on_progress=lambda: None)

    def log_as_a_script(run_id):
        client.log_param(run_id, "x", "the script's own")
        client.log_metric(run_id, "y", 9.0, timestamp=1, step=7)

    with campaign.writing() as ledger:
        finish(campaign, ledger, 2.0)
        for trial in propose(ledger, 0.1, 0.2):
            ledger.start(trial.id)
            ledger.add_steps(trial.id, steps(3.0, 2.5))
        copy(log_as_a_script)
        ledger.add_steps(1, steps(1.0, first=3))
        ledger.record(1, "completed", {"y": 1.0}, seconds=2.0)
        ledger.record(2, "stopped", {"y": 2.5}, error="Enough.")
        with ledger.operation("amend", ""):
            ledger.update(0, params={"x": 0.75})
            ledger.add_trials([NewTrial({"x": 0.5, "°C": "a'b"}, {"y": 4, "yield (%)": 1})])
        copy()
        ledger.undo()
        copy()
    by_client, direct = (contents(client, name) for name in ways.values())
    assert direct == by_client
    assert all(word in str(direct) for word in ("boflow.x", "'is_nan': 1", "'deleted'", "model.pt"))


def test_a_block_that_fails_writes_nothing_and_announces_nothing(client):
    experiment, announced = client.create_experiment(uuid.uuid4().hex), []
    runs = SqliteRuns(client, experiment, "campaign", default_store())
    with pytest.raises(KeyboardInterrupt), runs.together():
        runs.create(("trial", 0), "trial 0", 0.0, {"boflow.trial": "0"})
        runs.once_written(lambda: announced.append(0))
        raise KeyboardInterrupt
    assert (client.search_runs([experiment]), announced) == ([], [])


def test_tables_that_have_changed_are_left_to_mlflow(client, tmp_path):
    assert has_known_tables(default_store())
    changed = shutil.copy(default_store(), tmp_path)
    with closing(sqlite3.connect(changed)) as database:
        database.execute("ALTER TABLE metrics ADD COLUMN unit")
    assert not has_known_tables(Path(changed))
