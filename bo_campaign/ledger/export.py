"""Trials as JSON and as a flat table."""

from __future__ import annotations

import json
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from bo_campaign.record.trial import CurveStep, Trial, estimates
from bo_core.records import as_scalars, as_typed, typed_texts


def json_safe(value: Any) -> Any:
    """A copy in which NaN and infinity, which JSON lacks, are None."""
    return json.loads(json.dumps(value), parse_constant=lambda _: None)


def trial_json(trial: Trial) -> dict[str, Any]:
    return {
        "id": trial.id,
        "batch": trial.batch,
        "status": trial.status,
        "params": trial.params,
        "outcomes": trial.outcomes,
        "typed": typed_texts(trial.outcomes),
        "planned": trial.planned,
        "reason": trial.reason,
        "prediction": {name: asdict(estimate) for name, estimate in trial.prediction.items()},
        "chance": trial.chance,
        "notes": trial.notes,
        "records": trial.records,
        "plate": trial.plate or None,
        "well": trial.well or None,
        "error": trial.error,
        "seed": trial.seed,
        "pool": trial.pool,
        "attempts": trial.attempts,
        "seconds": trial.seconds,
        "started": timestamp(trial.started),
        "finished": timestamp(trial.finished),
    }


def trial_of_json(data: Mapping[str, Any]) -> Trial:
    """A new trial, as `trial_json` has described it."""
    same = ("id", "batch", "seed", "planned", "reason", "status", "params", "chance")
    return Trial(
        **{key: data[key] for key in same},
        prediction=estimates(data["prediction"]),
        created=time.time(),
        change=0,
        changed=time.time(),
        well=data["well"] or "",
        plate=data["plate"] or 0,
    )


def curve_json(curve: Iterable[CurveStep]) -> dict[str, Any]:
    """The key that `trials --json` adds to each trial."""
    return {"curve": [{"step": step.number, "outcomes": step.outcomes} for step in curve]}


def timestamp(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def names_in(mappings: Iterable[Mapping[str, Any]], first: Iterable[str] = ()) -> list[str]:
    """Every key once, in order of appearance."""
    return list(dict.fromkeys([*first, *(name for mapping in mappings for name in mapping)]))


def trial_table(
    trials: Sequence[Trial], parameters: Iterable[str]
) -> tuple[list[str], list[list[Any]]]:
    """A header and a row per trial. Where a user's name is also ours, ours gets a prefix."""
    settings = names_in((trial.params for trial in trials), parameters)
    outcomes = names_in(trial.outcomes for trial in trials)
    theirs = [*settings, *(f"outcome.{name}" if name in settings else name for name in outcomes)]
    records = names_in(trial.records for trial in trials)
    theirs += [f"record.{name}" if name in theirs else name for name in records]
    has_wells = any(trial.well for trial in trials)
    names = ("id", "batch", "status", *(["plate", "well"] if has_wells else []), "notes")
    ours = [f"boflow.{name}" if name in theirs else name for name in names]
    rows = [
        [
            *(trial.id, trial.batch, trial.status),
            *([trial.plate or None, trial.well] if has_wells else []),
            *map(as_scalars(trial.params).get, settings),
            *(as_typed(trial.outcomes.get(name)) for name in outcomes),
            *map(trial.records.get, records),
            trial.notes,
        ]
        for trial in trials
    ]
    return [*ours[:-1], *theirs, ours[-1]], rows
