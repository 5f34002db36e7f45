"""Where `import` finds results: a table, an Optuna storage, or MLflow's runs.

A store becomes a table with the columns of its own export, so that all three are read alike.
"""

from __future__ import annotations

import json
import re
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from bo_campaign.lab.importers import mlflow_runs, optuna_studies
from bo_campaign.lab.importers.exports import (
    header_hints,
    implied_mapping,
    is_export,
    translate_states,
    within_constraints,
)
from bo_campaign.lab.importers.store import Store
from bo_campaign.ledger.database import sqlite_uri
from bo_campaign.masking import without_password
from bo_campaign.sheets.layout import Layout
from bo_campaign.sheets.sheet import ReadingOptions, Sheet, find_tables, split_mappings
from bo_core.errors import InputError

__all__ = ["Store", "is_export", "read_source", "within_constraints"]

_URI = re.compile(r"[a-z][a-z\d+]+://|databricks$")
_SQLITE = "sqlite:///"


def read_source(
    layout: Layout,
    source: str | Path,
    options: ReadingOptions,
    extra: Sequence[str] = (),
    name: str | None = None,
) -> list[Sheet]:
    """A sheet for each worksheet that is read and, within that, for each replicate.

    `extra` are further outcomes to read, and `name` is that of a store's study or experiment.
    """
    given = split_mappings(layout, options, extra)
    headers = [*extra, *(header for header, _ in given)]
    store = _read_store(source, name, [*layout.outcomes, *headers])
    if name is not None and store is None:
        raise InputError(f"{source}: --name chooses within a store of Optuna or MLflow. Remove it.")
    headers += header_hints(layout)
    sheets = []
    tables = [store] if store else find_tables(layout, Path(source), options, headers)
    found = [table.columns([header for header, _ in given]) for table in tables]
    for table, own in zip(tables, found, strict=True):
        # Worksheets may differ in their headers. One that none of them has stays, to be refused.
        mapping = [(h, name) for h, name in given if h in own or not any(h in f for f in found)]
        mapping += implied_mapping(layout, table, mapping, extra)
        if is_export(table):
            translate_states(layout, table, mapping)
            if store or table.separator == ",":  # A program wrote it, and no spreadsheet since.
                options = replace(options, decimal=options.decimal or ".")
        sheets += Sheet.of(layout, table, mapping, options, extra)
    return sheets


def _read_store(source: str | Path, name: str | None, metrics: Sequence[str]) -> Store | None:
    """The study or experiment `name` in a store, or None if `source` is no store.

    Of MLflow's runs, only the curves of `metrics` are read.
    """
    text = str(source)
    if text.startswith(("http://", "https://", "databricks://")) or text == "databricks":
        return mlflow_runs.from_client(text, name, metrics)
    if _URI.match(text) and not text.startswith(_SQLITE):
        raise InputError(
            f"{without_password(text)}: of databases, only SQLite is read. Give the address of an "
            "MLflow server, or Optuna's `study.trials_dataframe()` as a CSV file."
        )
    path = Path(text.removeprefix(_SQLITE))
    if path.is_dir() and any(path.glob("*/meta.yaml")):
        return mlflow_runs.from_client(path.resolve().as_uri(), name, metrics)
    if not path.is_file():
        if text.startswith(_SQLITE):
            raise InputError(f"{path}: there is no such file. Check the name and folder.")
        return None
    with path.open("rb") as file:
        start = file.read(16)
    if start == b"SQLite format 3\0":
        return _read_database(path, name, metrics)
    if start.startswith(b'{"op_code"'):
        return optuna_studies.from_journal(path, name)
    return None


def _read_database(path: Path, name: str | None, metrics: Sequence[str]) -> Store:
    try:
        with closing(sqlite3.connect(sqlite_uri(path.resolve(), "mode=ro"), uri=True)) as database:
            database.execute("BEGIN")  # It may still be growing.
            tables = {table for (table,) in database.execute("SELECT name FROM sqlite_master")}
            if "studies" in tables:
                return optuna_studies.from_database(database, path, name)
            if "experiments" in tables:
                return mlflow_runs.from_database(database, path, name, metrics)
    except (sqlite3.Error, json.JSONDecodeError, LookupError) as error:
        raise InputError(f"{path}: the database cannot be read ({error}). Copy it again.") from None
    raise InputError(f"{path}: this database is neither Optuna's nor MLflow's. Export it as CSV.")
