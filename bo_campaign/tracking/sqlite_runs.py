"""The fast path for a large campaign in an SQLite store: MLflow's rows, written directly.

MLflow's client has no call for many runs, and takes five transactions for each. `Runs` is the
definition, and a test holds the two equal. Tables that differ from `COLUMNS` go through the client.
"""

from __future__ import annotations

import math
import shutil
import sqlite3
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag
from mlflow.utils.file_utils import local_file_uri_to_path
from mlflow.utils.uri import append_to_uri_path

from bo_campaign.tracking.runs import KnownRun, Runs, beside, own_tags
from bo_campaign.tracking.store import LOCK_SECONDS, sqlite_file

MIN_TRIALS = 200
"""Smaller campaigns gain too little to leave MLflow's client."""

_METRIC = "run_uuid, key, step, timestamp, value, is_nan"
COLUMNS = {
    "runs": "run_uuid, name, experiment_id, start_time, artifact_uri, status, lifecycle_stage, "
    "user_id, source_type, source_name, entry_point_name, source_version, end_time, deleted_time",
    "tags": "run_uuid, key, value",
    "params": "run_uuid, key, value",
    "metrics": _METRIC,
    "latest_metrics": _METRIC,
}
_NEW_RUN = ("RUNNING", "active", "unknown", "UNKNOWN", "", "", "", None, None)
_IF_LATER = """DO UPDATE SET (step, timestamp, value, is_nan)
    = (excluded.step, excluded.timestamp, excluded.value, excluded.is_nan)
    WHERE (excluded.step, excluded.timestamp, excluded.value) > (step, timestamp, value)"""
_OUR_TAGS = """SELECT run_uuid, start_time, artifact_uri, tag.key, tag.value
    FROM tags AS ours JOIN runs USING (run_uuid) JOIN tags AS tag USING (run_uuid)
    WHERE ours.key = 'boflow.campaign' AND ours.value = ? AND experiment_id = ?
    AND lifecycle_stage = 'active'"""


def open_runs(client: MlflowClient, experiment: str, campaign_id: str, trials: int) -> Runs:
    """The runs of a campaign with this many trials, by the quickest way that the store allows."""
    file = sqlite_file(client.tracking_uri)
    if file and trials >= MIN_TRIALS and has_known_tables(file):
        return SqliteRuns(client, experiment, campaign_id, file)
    return Runs(client, experiment, campaign_id)


def has_known_tables(file: Path) -> bool:
    with closing(sqlite3.connect(file, timeout=LOCK_SECONDS)) as database:
        return all(
            {row[1] for row in database.execute(f"PRAGMA table_info({table})")}
            == set(columns.split(", "))
            for table, columns in COLUMNS.items()
        )


class SqliteRuns(Runs):
    """Writes wait in memory until `together` ends, so that scripts find the store locked least."""

    def __init__(self, client: MlflowClient, experiment: str, campaign_id: str, file: Path) -> None:
        self._database = sqlite3.connect(file, timeout=LOCK_SECONDS)
        self._database.executescript("PRAGMA foreign_keys = ON; PRAGMA cache_size = -65536")
        self._location = client.get_experiment(experiment).artifact_location
        self._artifact_uris: dict[str, str] = {}
        self._writes: list[tuple[str, Sequence[Sequence[Any]]]] | None = None
        self._announcements: list[Callable[[], None]] = []
        super().__init__(client, experiment, campaign_id)

    @contextmanager
    def together(self) -> Iterator[None]:
        if self._writes is not None:
            yield
            return
        self._writes = []
        try:
            yield
            with self._database:
                for statement, rows in self._writes:
                    self._database.executemany(statement, rows)
            for announce in self._announcements:
                announce()
        finally:
            self._writes, self._announcements = None, []

    def once_written(self, announce: Callable[[], None]) -> None:
        with self.together():
            self._announcements.append(announce)

    def _write(self, statement: str, *rows: Sequence[Any]) -> None:
        with self.together():
            assert self._writes is not None
            self._writes += [(statement, rows)] if rows else []

    def _insert(self, table: str, *rows: Sequence[Any], if_there: str = "DO NOTHING") -> None:
        marks = ", ".join("?" for _ in COLUMNS[table].split(", "))
        statement = f"INSERT INTO {table} ({COLUMNS[table]}) VALUES ({marks})"
        self._write(f"{statement} ON CONFLICT {if_there}", *rows)

    def _find(self) -> list[KnownRun]:
        found: dict[str, KnownRun] = {}
        rows = self._database.execute(_OUR_TAGS, (self.campaign_id, self.experiment))
        for run_id, start, artifacts, key, value in rows:
            self._artifact_uris[run_id] = artifacts
            run = found.setdefault(run_id, KnownRun(run_id, start / 1000, {}))
            run.tags |= own_tags({key: value})
        return list(found.values())

    def _create(self, name: str, start: int, tags: Mapping[str, str]) -> KnownRun:
        run = KnownRun(uuid.uuid4().hex, start / 1000, own_tags(tags))
        uri = self._artifact_uris[run.id] = append_to_uri_path(self._location, run.id, "artifacts")
        with self.together():
            self._insert("runs", (run.id, name, self.experiment, start, uri, *_NEW_RUN))
            named = {**tags, "mlflow.runName": name}
            self._insert("tags", *((run.id, *tag) for tag in named.items()))
        return run

    def _delete(self, run: KnownRun) -> None:
        self._write(
            "UPDATE runs SET lifecycle_stage = 'deleted', deleted_time = ? WHERE run_uuid = ?",
            (int(time.time() * 1000), run.id),
        )

    def set_status(self, run: KnownRun, status: str, ended: float | None = None) -> None:
        self._write(
            "UPDATE runs SET status = ?, end_time = coalesce(?, end_time) WHERE run_uuid = ?",
            (status, None if ended is None else round(ended * 1000), run.id),
        )

    def latest_metrics(self, run: KnownRun) -> dict[str, Metric]:
        query = f"SELECT {_METRIC} FROM latest_metrics WHERE run_uuid = ?"
        return {
            key: Metric(key, math.nan if is_nan else value, timestamp, step)
            for _, key, step, timestamp, value, is_nan in self._database.execute(query, (run.id,))
        }

    def _log(
        self, run: KnownRun, points: list[Metric], params: list[Param], tags: list[RunTag]
    ) -> None:
        if params:
            query = "SELECT key, value FROM params WHERE run_uuid = ?"
            params = beside(params, dict(self._database.execute(query, (run.id,))))
        rows = [(run.id, p.key, p.step, p.timestamp, *_as_stored(p.value)) for p in points]
        labels = [(run.id, tag.key, tag.value) for tag in tags]
        with self.together():
            self._insert("params", *((run.id, param.key, param.value) for param in params))
            self._insert("metrics", *rows)
            self._insert("latest_metrics", *rows, if_there=_IF_LATER)
            self._insert("tags", *labels, if_there="DO UPDATE SET value = excluded.value")

    def upload(self, run: KnownRun, file: Path, place: str | None) -> None:
        uri = self._artifact_uris[run.id]
        if uri.startswith("file:"):
            folder = Path(local_file_uri_to_path(uri), place or "")
            folder.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, folder / file.name)
        else:
            super().upload(run, file, place)


def _as_stored(value: float) -> tuple[float, bool]:
    """A metric's `value` and `is_nan`."""
    largest = sys.float_info.max
    return (0.0, True) if math.isnan(value) else (max(-largest, min(value, largest)), False)
