"""An experiment's runs, in the columns of `mlflow.search_runs`."""

from __future__ import annotations

import math
import os
import re
import sqlite3
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bo_campaign.lab.importers.store import Curve, PastRun, Store, choose
from bo_campaign.masking import without_password
from bo_campaign.tables.names import match_columns
from bo_core.errors import InputError

TAGS = ("boflow.status", "boflow.kind", "state")
"""Where boflow, and Optuna's callback for MLflow, say more than a run's status does."""

# By default MLflow refuses an mlruns folder, and waits minutes for a server that is down.
_SETTINGS = {"MLFLOW_ALLOW_FILE_STORE": "true", "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2"}


def _past_run(
    run_id: str,
    status: str,
    data: Mapping[str, Mapping[str, Any]],
    history: Callable[[str], Curve],
    wanted: Sequence[str],
) -> PastRun:
    """`data` has the run's `params`, `tags` and latest `metrics`."""
    tags, metrics = data["tags"], dict(data["metrics"])
    is_ours = "boflow.kind" in tags
    if is_ours:  # A stopped trial's result is under a name of its own.
        stem = f"{tags.get('boflow.status')}/"
        metrics |= {key.removeprefix(stem): y for key, y in metrics.items() if key.startswith(stem)}
    cells = {"run_id": run_id, "status": status}
    cells |= {f"params.{key}": value for key, value in data["params"].items()}
    cells |= {f"metrics.{key}": value for key, value in metrics.items()}
    cells |= {f"tags.{key}": tags[key] for key in TAGS if key in tags}
    keys, curves = list(metrics), {}
    names = [name.removeprefix("metrics.") for name in wanted]
    for column, *_ in match_columns(keys, names).values():
        curve = history(f"curve/{keys[column]}" if is_ours else keys[column])
        if len(curve) > 1 or is_ours or status == "KILLED":  # One number alone is a result.
            curves[f"metrics.{keys[column]}"] = curve
    # The tag is a digest of the trial's last change, and of the moment of that.
    original = tags.get("boflow.shows", "") if "boflow.trial" in tags else ""
    return PastRun(f"run {run_id}", cells, curves, is_ours, original)


def from_database(
    database: sqlite3.Connection, path: Path, name: str | None, wanted: Sequence[str]
) -> Store:
    """MLflow's own client would open it for writing, and refuse that of any other version."""

    def query(sql: str, *arguments: object) -> list[Any]:
        return database.execute(sql, arguments).fetchall()

    def numbers(rows: list[Any]) -> list[Any]:
        return [(key, math.nan if is_nan else value) for key, value, is_nan in rows]

    def history(run_id: str, key: str) -> Curve:
        sql = "SELECT step, value, is_nan FROM metrics WHERE run_uuid = ? AND key = ?"
        return numbers(query(f"{sql} ORDER BY step, timestamp", run_id, key))

    active = "FROM runs WHERE lifecycle_stage = 'active'"
    sql = "SELECT name, experiment_id FROM experiments WHERE lifecycle_stage = 'active'"
    ids = dict(query(f"{sql} AND experiment_id IN (SELECT experiment_id {active})"))
    name = choose(path, "experiment", ids, name)

    def runs() -> Iterator[PastRun]:
        sql = f"SELECT run_uuid, status {active} AND experiment_id = ? ORDER BY start_time"
        for run_id, status in query(sql, ids[name]):
            latest = "SELECT key, value, is_nan FROM latest_metrics WHERE run_uuid = ?"
            data = {
                table: dict(query(f"SELECT key, value FROM {table} WHERE run_uuid = ?", run_id))
                for table in ("params", "tags")
            } | {"metrics": dict(numbers(query(latest, run_id)))}
            yield _past_run(run_id, status, data, partial(history, run_id), wanted)

    return Store.of(f"{path.name}, experiment '{name}'", enumerate(runs(), 1))


def from_client(address: str, name: str | None, wanted: Sequence[str]) -> Store:
    """`address` is that of a server or an `mlruns` folder, or an experiment's page in the UI."""
    added = {key: value for key, value in _SETTINGS.items() if key not in os.environ}
    os.environ.update(added)
    from mlflow.exceptions import MlflowException

    try:
        return _from_client(address, name, wanted)
    except (MlflowException, OSError) as error:
        message = f"{address}: MLflow cannot read it. Check the address. {error}"
        raise InputError(without_password(message)[:600]) from None
    finally:
        for key in added:
            del os.environ[key]


def _from_client(address: str, name: str | None, wanted: Sequence[str]) -> Store:
    from mlflow import MlflowClient

    uri, _, page = address.partition("#")
    client, place = MlflowClient(uri.rstrip("/")), without_password(uri.rstrip("/"))
    ids = {one.name: one.experiment_id for one in _every(client.search_experiments)}
    if name is None and (shown := re.match(r"/experiments/(\d+)", page)):
        name = client.get_experiment(shown[1]).name
    if (
        name is None
        and "Default" in ids
        and not client.search_runs([ids["Default"]], max_results=1)
    ):
        del ids["Default"]
    name = choose(place, "experiment", ids, name)

    def history(run_id: str, key: str) -> Curve:
        points = client.get_metric_history(run_id, key)
        return [(p.step, p.value) for p in sorted(points, key=lambda p: (p.step, p.timestamp))]

    def runs() -> Iterator[PastRun]:
        for run in _every(partial(client.search_runs, [ids[name]], order_by=["start_time ASC"])):
            run_id, data = run.info.run_id, run.data.to_dictionary()
            yield _past_run(run_id, run.info.status, data, partial(history, run_id), wanted)

    return Store.of(f"{place}, experiment '{name}'", enumerate(runs(), 1))


def _every(search: Callable[..., Any]) -> Iterator[Any]:
    token = None
    while True:
        yield from (page := search(page_token=token))
        if not (token := page.token):
            return
