"""A study from Optuna's SQLite storage or journal file, in the columns of `trials_dataframe`."""

from __future__ import annotations

import json
import math
import sqlite3
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bo_campaign.sheets.sources.store import PastRun, Store, check_size, choose
from bo_core.errors import InputError

_METRIC_NAMES = "study:metric_names"
_NOT_FINITE = {"INF_POS": math.inf, "INF_NEG": -math.inf, "NAN": math.nan}
# The journal gives these by their index.
_STATES = ("RUNNING", "COMPLETE", "PRUNED", "FAIL", "WAITING")
_DIRECTIONS = ("NOT_SET", "MINIMIZE", "MAXIMIZE")
_OPERATIONS = (
    *("create study", "delete study", "study attribute", "study system attribute"),
    *("create trial", "param", "state", "report", "attribute"),
)


@dataclass
class _OptunaTrial:
    state: str
    params: dict[str, Any] = field(default_factory=dict)
    values: list[float] = field(default_factory=list)
    reports: dict[int, float] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)


@dataclass
class _OptunaStudy:
    name: str
    directions: list[str]
    metric_names: list[str] | None = None
    trials: list[_OptunaTrial] = field(default_factory=list)

    def as_store(self, path: Path, trials: Iterable[_OptunaTrial]) -> Store:
        names = self.metric_names or range(len(self.directions))
        columns = [f"values_{name}" for name in names]
        if len(columns) == 1:
            columns = [f"value_{self.metric_names[0]}" if self.metric_names else "value"]

        def as_run(number: int, trial: _OptunaTrial) -> PastRun:
            cells = {
                "number": number,
                **dict.fromkeys(columns, ""),
                **dict(zip(columns, trial.values, strict=False)),
                **{f"params_{name}": value for name, value in trial.params.items()},
                **{f"user_attrs_{name}": value for name, value in trial.attributes.items()},
                "state": trial.state,
            }
            return PastRun(f"trial {number}", cells, {columns[0]: sorted(trial.reports.items())})

        runs = ((number, as_run(number, trial)) for number, trial in enumerate(trials))
        store = Store.of(f"{path.name}, study '{self.name}'", runs)
        store.directions = dict(zip(columns, map(str.lower, self.directions), strict=True))
        return store


def _setting(stored: float, distribution: str) -> Any:
    """Optuna stores a choice as its index."""
    definition = json.loads(distribution)
    choices = definition.get("attributes", definition).get("choices")
    return stored if choices is None else choices[int(stored)]


def from_database(database: sqlite3.Connection, path: Path, name: str | None) -> Store:
    def select(columns: str, table: str, rest: str, *arguments: object) -> list[Any]:
        return database.execute(f"SELECT {columns} FROM {table} WHERE {rest}", arguments).fetchall()

    ids = dict(
        select("study_name, study_id", "studies", "study_id IN (SELECT study_id FROM trials)")
    )
    name = choose(path, "study", ids, name)
    directions = select("direction", "study_directions", "study_id=? ORDER BY objective", ids[name])
    system = dict(select("key, value_json", "study_system_attributes", "study_id=?", ids[name]))
    metric_names = json.loads(system.get(_METRIC_NAMES, "null"))

    def trials() -> Iterator[_OptunaTrial]:
        own = "trial_id=?"
        for key, state in select("trial_id, state", "trials", "study_id=? ORDER BY 1", ids[name]):
            params = select("param_name, param_value, distribution_json", "trial_params", own, key)
            values = select("value, value_type", "trial_values", f"{own} ORDER BY objective", key)
            columns = "step, intermediate_value, intermediate_value_type"
            reports = select(columns, "trial_intermediate_values", own, key)
            attributes = select("key, value_json", "trial_user_attributes", own, key)
            yield _OptunaTrial(
                state,
                {param: _setting(stored, distribution) for param, stored, distribution in params},
                [_NOT_FINITE.get(kind, value) for value, kind in values],
                {step: _NOT_FINITE.get(kind, value) for step, value, kind in reports},
                {attribute: json.loads(text) for attribute, text in attributes},
            )

    study = _OptunaStudy(name, [direction for (direction,) in directions], metric_names)
    return study.as_store(path, trials())


def from_journal(path: Path, name: str | None) -> Store:
    journal = _Journal()
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            try:
                journal.apply(json.loads(line))
            except (ValueError, LookupError, TypeError, RecursionError):
                if line.endswith(b"\n"):  # Otherwise it is still being written.
                    raise InputError(
                        f"{path}, line {number}: this is no entry of an Optuna journal. "
                        "Copy the file again."
                    ) from None
            check_size(str(path), len(journal.trials), journal.reports)
    studies = {study.name: study for study in journal.studies if study and study.trials}
    study = studies[choose(path, "study", studies, name)]
    return study.as_store(path, study.trials)


class _Journal:
    """The state after a journal's entries. Studies and trials get their ids by counting.

    Optuna writes an entry first and checks it afterwards, so some entries are void.
    """

    def __init__(self) -> None:
        self.studies: list[_OptunaStudy | None] = []
        self.trials: list[_OptunaTrial] = []
        self.reports = 0

    def apply(self, entry: dict[str, Any]) -> None:
        operation = dict(enumerate(_OPERATIONS)).get(entry["op_code"])
        if operation == "create study":
            if not any(study and study.name == entry["study_name"] for study in self.studies):
                directions = [_DIRECTIONS[index] for index in entry["directions"]]
                self.studies.append(_OptunaStudy(entry["study_name"], directions))
        elif entry.get("study_id", math.inf) < len(self.studies):
            self._change_study(operation, entry)
        elif entry.get("trial_id", math.inf) < len(self.trials):
            self._change_trial(operation, entry)

    def _change_study(self, operation: str | None, entry: dict[str, Any]) -> None:
        study = self.studies[entry["study_id"]]
        if study is None:
            return
        if operation == "delete study":
            self.studies[entry["study_id"]] = None
        elif operation == "study system attribute":
            study.metric_names = entry["system_attr"].get(_METRIC_NAMES, study.metric_names)
        elif operation == "create trial":
            stored, value = entry.get("params", {}), entry.get("value")
            trial = _OptunaTrial(
                _STATES[entry.get("state", 0)],
                {name: _setting(stored[name], entry["distributions"][name]) for name in stored},
                entry.get("values") or ([] if value is None else [value]),
                {int(step): y for step, y in entry.get("intermediate_values", {}).items()},
                entry.get("user_attrs", {}),
            )
            self.reports += len(trial.reports)
            self.trials.append(trial)
            study.trials.append(trial)

    def _change_trial(self, operation: str | None, entry: dict[str, Any]) -> None:
        trial = self.trials[entry["trial_id"]]
        if trial.state not in ("RUNNING", "WAITING"):
            return
        if operation == "param":
            setting = _setting(entry["param_value_internal"], entry["distribution"])
            trial.params[entry["param_name"]] = setting
        elif operation == "state":
            trial.state, trial.values = _STATES[entry["state"]], entry["values"] or trial.values
        elif operation == "report":
            trial.reports[entry["step"]] = entry["intermediate_value"]
            self.reports += 1
        elif operation == "attribute":
            trial.attributes |= entry["user_attr"]
