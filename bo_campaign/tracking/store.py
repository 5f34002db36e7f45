"""Opening an MLflow store, and its experiment for a campaign."""

from __future__ import annotations

import re
import sqlite3
import uuid
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from bo_campaign.errors import CampaignError
from bo_campaign.system import home
from bo_campaign.system.addresses import is_database, view_note

if TYPE_CHECKING:
    from mlflow import MlflowClient

_SQLITE = "sqlite:///"
_IN_A_HOME = re.compile(r"file:.*/artifacts/[0-9a-f]{32}")
"""Where `experiment_id` has put an experiment's files, for this user or another."""
CREATE_SECONDS = 600
LOCK_SECONDS = 20
"""How long MLflow itself waits for a locked database."""


def ensure_store() -> str:
    """The tracking URI. If it names an SQLite file that is not there yet, that is created."""
    uri = home.tracking_uri()
    home.home()  # It is closed to others before anything is put there.
    if path := sqlite_file(uri):
        if not path.exists():
            with home.database_lock(path.with_name(f".{path.name}.lock"), CREATE_SECONDS):
                if not path.exists():
                    _create(path)
        elif path == home.default_store():
            _open_alone(path).close()
    return uri


def sqlite_file(uri: str) -> Path | None:
    is_plain = uri.startswith(_SQLITE) and "?" not in uri
    return Path(uri.removeprefix(_SQLITE)).absolute() if is_plain else None


def _create(path: Path) -> None:
    """Build it under another name, because a half-migrated database never opens again."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    stale = [path.with_name(path.name + end) for end in ("-wal", "-shm", "-journal")]
    for leftover in (*path.parent.glob(".boflow-draft-*"), *stale, view_note()):
        leftover.unlink(missing_ok=True)
    # MLflow keeps one engine per URI for the life of the process, hence a new name each time.
    draft = path.with_name(f".boflow-draft-{uuid.uuid4().hex}")
    shared = home.home() / path.name
    if path == home.default_store() and shared.exists():  # A machine's own starts as a copy.
        with closing(_open_alone(shared)) as source, closing(sqlite3.connect(draft)) as copy:
            source.backup(copy)
    else:
        SqlAlchemyStore(f"{_SQLITE}{draft}", home.artifact_root().as_uri()).engine.dispose()
    draft.replace(path)


def _open_alone(path: Path) -> sqlite3.Connection:
    """Open a store and end its write-ahead log, which stores of an earlier boflow have."""
    connection = sqlite3.connect(path, timeout=LOCK_SECONDS)
    try:
        # In this mode SQLite reads the log without the memory that machines cannot share.
        connection.executescript("PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = DELETE")
    except sqlite3.Error as error:
        connection.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            error.args = ("another program has it open, such as an earlier `boflow ui`",)
        raise
    return connection


def connect() -> MlflowClient:
    from mlflow import MlflowClient

    return MlflowClient(ensure_store())


def experiment_id(client: MlflowClient, name: str) -> str:
    """That of the experiment which the user chose, or else of the one with the campaign's name."""
    chosen = home.chosen_experiment()
    name = chosen.get("MLFLOW_EXPERIMENT_NAME", name)
    if number := chosen.get("MLFLOW_EXPERIMENT_ID"):
        if client.get_experiment(number).lifecycle_stage == "deleted":
            raise CampaignError(f"the experiment of MLFLOW_EXPERIMENT_ID, {number}, was deleted")
        return number
    if client.tracking_uri.startswith("databricks") and not name.startswith("/"):
        raise CampaignError("set MLFLOW_EXPERIMENT_NAME to a path, such as /Users/YOU/tuning")
    # A deleted experiment keeps its name, and restoring it would bring back its runs.
    names = (f"{name} ({number})" for number in count(2))
    free = name
    while experiment := client.get_experiment_by_name(free):
        if experiment.lifecycle_stage != "deleted":
            return experiment.experiment_id
        free = next(names)
    # A server chooses the place itself; a database would choose ./mlruns.
    served = client.tracking_uri.startswith(("http", "databricks"))
    location = None if served else (home.artifact_root() / uuid.uuid4().hex).as_uri()
    tags = {"mlflow.experimentKind": "custom_model_development"}
    return client.create_experiment(free, location, tags)


def artifact_advice(client: MlflowClient, experiment_id: str) -> str:
    """What to say if others share the store's runs, but cannot get at this experiment's files."""
    uri, experiment = client.tracking_uri, client.get_experiment(experiment_id)
    is_shared = is_database(uri) and not uri.startswith("sqlite")
    if not (is_shared and _IN_A_HOME.fullmatch(experiment.artifact_location)):
        return ""
    return (
        f"MLflow's database is shared, but the files of the experiment '{experiment.name}' go to "
        f"{experiment.artifact_location}, which is one user's own. To share them, make an "
        "experiment with `mlflow experiments create -n NAME -l PLACE`, where PLACE is a shared "
        "folder or bucket, and set MLFLOW_EXPERIMENT_NAME to it."
    )


def root_cause(error: BaseException) -> str:
    """The innermost message: `Connection refused`, not three layers of wrapping."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    return (str(error).strip() or type(error).__name__).splitlines()[0][:200]
