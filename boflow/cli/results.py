"""Commands that read a campaign. None of them takes its lock."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from bo_campaign import text
from bo_campaign.campaign import Campaign
from bo_campaign.config.sections import format_duration
from bo_campaign.ledger import export
from bo_campaign.tables import read_rows
from bo_campaign.wording import counted, goal_values, show_estimate, show_pairs, show_result
from bo_core.errors import InputError
from bo_core.records import as_scalars
from boflow import answers
from boflow.cli.lab import Encoding
from boflow.cli.output import Csv, File, Json, print_json, print_table, say, warn
from boflow.status import status as status_of


def _one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise InputError("Give --json or --csv, not both.")


def status(file: File, as_json: Json = False) -> None:
    """Say where a campaign stands, and what to do next."""
    campaign = Campaign(file)
    facts = status_of(campaign)
    if as_json:
        print_json(facts)
        return
    reason = f" ({facts['reason']})" if facts["reason"] else ""
    say(f"{facts['name']}: {facts['state']}{reason}")
    counts = ", ".join(f"{count:,} {name}" for name, count in facts["trials"].items() if count)
    shown: dict[str, Callable[[Any], str]] = {
        "batches": lambda count: f"{round(count, 1):g}",
        "trials": str,
        "time": format_duration,
        "steps": "{:,}".format,
    }
    spent = [
        f"{key} {shown[key](facts['used'][key])} of {shown[key](limit)}"
        for key, limit in facts["budget"].items()
        if limit is not None
    ]
    rows = [
        ("Goal", facts["goal"]),
        ("Trials", f"{counts}, in {counted(facts['batches'], 'batch')}" if counts else "none yet"),
        ("Budget", ", ".join(spent) or "no limit"),
    ]
    if schedule := facts["schedule"]:
        where = schedule["pool"] and f"on the work pool {schedule['pool']}"
        where = where or f"served on {schedule['host']}"
        rows.append(("Schedule", f"{schedule['when']}, {where}: {schedule['state']}"))
    if len(facts["best"]) == 1:
        (top,) = facts["best"]
        values = show_result(campaign.goal, campaign.ledger.trial(top["id"]))
        rows.append(("Best", f"{values} in trial {top['id']}"))
        rows.append(("", f"at {show_pairs(top['params'])}"))
    elif facts["best"]:
        rows.append(("Best", f"{len(facts['best'])} trials offer different trade-offs"))
    for trial in facts["running"]:
        if values := show_pairs(goal_values(campaign.goal, trial["outcomes"])):
            rows.append((f"Trial {trial['id']}", f"at step {trial['step']}: {values}"))
    print_table((), rows, indent=2)
    for warning in facts["warnings"]:
        say(warning)
    say(f"Next: {facts['next']}")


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
    listed, causes = campaign.ledger.trials(), []
    if history is not None:
        versions = campaign.ledger.versions(history)
        listed = [trial for trial, _ in versions] or [campaign.ledger.trial(history)]
        causes = [
            {"changed": export.timestamp(trial.changed), "by": cause.description if cause else ""}
            for trial, cause in versions
        ]
    extras = causes or [{} for _ in listed]
    if as_json:
        if history is None:
            with campaign.ledger.snapshot():
                extras = [export.curve_json(campaign.ledger.curve(trial.id)) for trial in listed]
        print_json([export.trial_json(t) | extra for t, extra in zip(listed, extras, strict=True)])
        return
    header, rows = export.trial_table(listed, campaign.config.parameters)
    notes = len(header) - 1
    if causes:
        header += ["changed", "by"]
    rows = [[*row, *extra.values()] for row, extra in zip(rows, extras, strict=True)]
    if as_csv:
        sys.stdout.write(text.as_csv(header, rows))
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
    space = campaign.problem.space
    read = read_rows(table, space.parameters, (), strict=True, encoding=encoding, say=warn)
    points = [point for point, _ in read]
    if beyond := sum(answers.is_beyond_ranges(campaign, point) for point in points):
        warn(f"{counted(beyond, 'row')} outside the ranges: the model extrapolates there.")
    predictions = answers.predict(campaign, points, noise)
    pairs = list(zip(points, predictions, strict=True))
    if as_json:
        print_json(
            [
                {"params": point, "prediction": {k: asdict(v) for k, v in prediction.items()}}
                for point, prediction in pairs
            ]
        )
    elif as_csv:
        sys.stdout.write(text.as_csv(*answers.prediction_table(campaign, points, predictions)))
    else:
        header = [*space.parameters, *(f"{name} (95% interval)" for name in predictions[0])]
        rows = [
            [
                *map(as_scalars(point).get, space.parameters),
                *map(show_estimate, prediction.values()),
            ]
            for point, prediction in pairs
        ]
        print_table(header, rows)


def sync(file: File) -> None:
    """Bring MLflow up to date with the ledger."""
    from boflow.cli.progress import status_line

    campaign = Campaign(file)
    if not campaign.ledger.revisions():
        say("Nothing has been recorded yet, so there is nothing to copy.")
        return
    with status_line("Reading MLflow") as show:
        done = campaign.mirror.sync(show)
    say(done)


COMMANDS: dict[str, Callable[..., None]] = {
    command.__name__: command for command in (status, trials, predict, sync)
}
