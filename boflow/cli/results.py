"""Commands that read a campaign. None of them takes its lock."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from bo_core.errors import InputError
from bo_core.records import as_scalars
from boflow import api
from boflow.api import Campaign, values
from boflow.api.values import (
    counted,
    curve_json,
    format_duration,
    goal_values,
    show_estimate,
    show_pairs,
    show_result,
    show_runs,
    timestamp,
)
from boflow.cli.lab import Encoding
from boflow.cli.output import Csv, File, Json, print_json, print_table, say, warn

MAX_WARNINGS = 10


def _one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise InputError("Give --json or --csv, not both.")


def status(file: File, as_json: Json = False) -> None:
    """Say where a campaign stands, and what to do next."""
    campaign = Campaign(file)
    facts = campaign.status()
    if as_json:
        print_json(facts)
        return
    say(f"{facts.name}: {facts.state}{f' ({facts.reason})' if facts.reason else ''}")
    counts = ", ".join(f"{count:,} {name}" for name, count in facts.trials.items() if count)
    shown: dict[str, Callable[[Any], str]] = {
        "batches": lambda count: f"{round(count, 1):g}",
        "trials": str,
        "time": format_duration,
        "steps": "{:,}".format,
        "cost": "{:,g}".format,
    }
    spent = [
        f"{key} {shown[key](facts.used[key])} of {shown[key](limit)}"
        for key, limit in facts.budget.items()
        if limit is not None
    ]
    rows = [
        ("Goal", facts.goal),
        ("Trials", f"{counts}, in {counted(facts.batches, 'batch')}" if counts else "none yet"),
        ("Budget", ", ".join(spent) or "no limit"),
    ]
    if schedule := facts.schedule:
        where = schedule["pool"] and f"on the work pool {schedule['pool']}"
        where = where or f"served on {schedule['host']}"
        rows.append(("Schedule", f"{schedule['when']}, {where}: {schedule['state']}"))
    if len(facts.best) == 1:
        (top,) = facts.best
        rows.append(("Best", f"{show_result(campaign.goal, top.trial)} in {show_runs(top.runs)}"))
        rows.append(("", f"at {show_pairs(top.trial.params)}"))
    elif facts.best:
        rows.append(("Best", f"{len(facts.best)} trials offer different trade-offs"))
    if facts.best and facts.provisional:
        rows.append(("", "as measured; `boflow best` allows for noise, and may name another"))
    for trial in facts.running:
        if values := show_pairs(goal_values(campaign.goal, trial["outcomes"])):
            rows.append((f"Trial {trial['id']}", f"at step {trial['step']}: {values}"))
    print_table((), rows, indent=2)
    for warning in facts.warnings:
        say(warning)
    say(f"Next: {facts.next}")


def trials(
    file: File,
    as_json: Json = False,
    as_csv: Csv = False,
    history: Annotated[
        int | None, typer.Option(metavar="ID", help="Show every state that one trial has had.")
    ] = None,
) -> None:
    """List every trial, with its settings and outcomes."""
    _one_format(as_json, as_csv)
    campaign = Campaign(file)
    listed, causes = campaign.trials(), []
    if history is not None:
        versions = campaign.versions(history)
        listed = [version.trial for version in versions]
        causes = [
            {
                "changed": timestamp(v.trial.changed),
                "by": v.cause.description if v.cause else "",
                "who": v.who,
            }
            for v in versions
        ]
    extras = causes or [{} for _ in listed]
    if as_json:
        if history is None:
            with campaign.at_one_moment():
                extras = [curve_json(campaign.curve(trial.id)) for trial in listed]
        pairs = zip(listed, extras, strict=True)
        print_json([api.as_json(campaign.with_formulas(t)) | extra for t, extra in pairs])
        return
    header, rows = campaign.table(listed)
    notes = len(header) - 1
    if causes:
        header += ["changed", "by", "who"]
    rows = [[*row, *extra.values()] for row, extra in zip(rows, extras, strict=True)]
    if as_csv:
        sys.stdout.write(values.as_csv(header, rows))
    elif not rows:
        say("No trials yet.")
    else:
        for trial, row in zip(listed, rows, strict=True):
            row[notes] = trial.notes or trial.error.strip().partition("\n")[0][:80]
        print_table(header, rows)


def predict(
    file: File,
    table: Annotated[Path, typer.Argument(help="Settings, one per row: CSV or Excel.")],
    as_json: Json = False,
    as_csv: Csv = False,
    noise: Annotated[
        bool, typer.Option("--noise", help="Give intervals for a single new measurement.")
    ] = False,
    encoding: Encoding = None,
) -> None:
    """Predict the outcomes of the settings in a table, with 95% intervals."""
    _one_format(as_json, as_csv)
    campaign = Campaign.open(file)
    settings = list(campaign.config.parameters)
    predictions = campaign.predict(campaign.points_in(table, encoding, warn), noise)
    rows_of: dict[str, list[int]] = {}
    for number, prediction in enumerate(predictions, 1):
        for text in prediction.warnings:
            rows_of.setdefault(text, []).append(number)
    for text, numbers in list(rows_of.items())[:MAX_WARNINGS]:
        which = f"row {numbers[0]}" if len(numbers) == 1 else counted(len(numbers), "row")
        warn(text if len(numbers) == len(predictions) else f"{which}: {text}")
    if as_json:
        print_json(predictions)
    elif as_csv:
        sys.stdout.write(values.as_csv(*campaign.prediction_table(predictions)))
    else:
        has_limits = bool(campaign.goal.constraints)
        header = [*settings, *(f"{name} (95% interval)" for name in predictions[0].prediction)]
        rows = [
            [
                *map(as_scalars(one.params).get, settings),
                *map(show_estimate, one.prediction.values()),
                *([f"{one.chance:.0%}"] if has_limits else []),
            ]
            for one in predictions
        ]
        print_table([*header, *(["chance to pass"] if has_limits else [])], rows)


def sync(file: File) -> None:
    """Bring MLflow up to date with the ledger."""
    from boflow.cli.progress import status_line

    campaign = Campaign(file)
    if not campaign.has_record():
        say("Nothing has been recorded yet, so there is nothing to copy.")
        return
    with status_line("Reading MLflow") as show:
        done = campaign.sync(show)
    say(done)


COMMANDS: dict[str, Callable[..., None]] = {
    command.__name__: command for command in (status, trials, predict, sync)
}
