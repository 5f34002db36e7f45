"""A study from Optuna's SQLite storage or journal file, in the columns of `trials_dataframe`.

Optuna reads a copy, since it may write to a storage that it opens. No other module imports it.
"""

from __future__ import annotations

import shutil
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from bo_campaign.lab.importers.store import PastRun, Store, check_size, choose
from bo_core.errors import InputError

MAX_BYTES = 2 * 2**30


def from_database(database: sqlite3.Connection, path: Path, name: str | None) -> Store:
    with _reading(path) as (optuna, copy):
        with closing(sqlite3.connect(copy)) as target:
            database.backup(target)
        storage = optuna.storages.RDBStorage(f"sqlite:///{copy}", skip_compatibility_check=True)
        try:
            if storage.get_current_version() != storage.get_head_version():
                storage.upgrade()
            return _read(optuna, storage, path, name)
        finally:
            storage.remove_session()
            storage.engine.dispose()


def from_journal(path: Path, name: str | None) -> Store:
    with _reading(path) as (optuna, copy):
        shutil.copyfile(path, copy)
        backend = optuna.storages.journal.JournalFileBackend(str(copy))
        return _read(optuna, optuna.storages.JournalStorage(backend), path, name)


@contextmanager
def _reading(path: Path) -> Iterator[tuple[Any, Path]]:
    """Optuna, and a place for the copy."""
    try:
        import optuna
    except ImportError:
        raise InputError(
            f"{path}: reading Optuna's storage needs Optuna. Run `pip install 'optuna>=4'`, or "
            "import `study.trials_dataframe()` as a CSV file."
        ) from None
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: it has over {MAX_BYTES >> 30} GB. Export the study as CSV.")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield optuna, Path(folder, "storage")
        except InputError:
            raise
        except Exception as error:  # A damaged file raises whatever its damaged part leads to.
            why = f"{type(error).__name__}: {error}".splitlines()[0][:200]
            raise InputError(
                f"{path}: it cannot be read by Optuna ({why}). Copy it again."
            ) from None


def _read(optuna: Any, storage: Any, path: Path, name: str | None) -> Store:
    counts = {
        name: storage.get_n_trials(storage.get_study_id_from_name(name))
        for name in optuna.get_all_study_names(storage)
    }
    name = choose(path, "study", [name for name, count in counts.items() if count], name)
    title = f"{path.name}, study '{name}'"
    check_size(title, counts[name], 0)
    study = optuna.load_study(study_name=name, storage=storage)
    if len(study.directions) > 1:
        columns = [f"values_{name}" for name in study.metric_names or range(len(study.directions))]
    else:
        columns = [f"value_{study.metric_names[0]}" if study.metric_names else "value"]
    trials = study.get_trials(deepcopy=False)
    store = Store.of(title, ((trial.number, _as_run(trial, columns)) for trial in trials))
    directions = (direction.name.lower() for direction in study.directions)
    store.directions = dict(zip(columns, directions, strict=True))
    return store


def _as_run(trial: Any, columns: list[str]) -> PastRun:
    constraints = {k: v for k, v in trial.system_attrs.items() if k.startswith("constraints")}
    cells = {
        "number": trial.number,
        **dict.fromkeys(columns, ""),
        **dict(zip(columns, trial.values or (), strict=False)),
        "datetime_start": str(trial.datetime_start or ""),
        "datetime_complete": str(trial.datetime_complete or ""),
        **{f"params_{name}": value for name, value in trial.params.items()},
        **{f"user_attrs_{name}": value for name, value in trial.user_attrs.items()},
        **{f"system_attrs_{name}": value for name, value in constraints.items()},
        "state": trial.state.name,
    }
    curve = sorted(trial.intermediate_values.items())
    return PastRun(f"trial {trial.number}", cells, {columns[0]: curve})
