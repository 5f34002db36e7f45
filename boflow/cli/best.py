"""The commands that give a campaign's answer: `best` in the terminal, and `report` as a page."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from bo_core.records import as_scalars
from bo_core.status import Status
from boflow.api import Campaign
from boflow.api.values import (
    Best,
    Trial,
    counted,
    goal_values,
    show_estimate,
    show_gains,
    show_pairs,
    show_range,
    show_result,
    show_runs,
    show_verdict,
    with_unit,
)
from boflow.cli.output import File, Json, print_json, print_table, say, working
from boflow.cli.recording import command

WeightsOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=W,…", help="How much each objective counts, such as yield=3,cost=1."
    ),
]


def best(
    file: File,
    at: Annotated[
        list[str] | None,
        typer.Option("--at", metavar="NAME=VALUE", help="Hold a parameter for the model's advice."),
    ] = None,
    weights: WeightsOption = None,
    as_json: Json = False,
) -> None:
    """Show the answer, how sure it is, and the model's recommendation."""
    campaign = Campaign.open(file)
    held = campaign.settings_in(at) if at else None
    answer = campaign.best(held, ",".join(weights) if weights else None)
    if as_json:
        print_json(answer)
    else:
        print_best(campaign, answer)


def print_best(campaign: Campaign, answer: Best) -> None:
    if not campaign.trials(Status.COMPLETED):
        say(f"No results yet. `boflow status {campaign.document.name}` says what to do next.")
        return
    if not answer.leaders:
        full = campaign.goal.full_level
        trial = f"trial at {show_pairs(full)}" if full else "trial"
        say(f"No {trial} has yet been measured to meet the goal: {campaign.goal.describe()}.")
    elif len(answer.leaders) == 1:
        _print_answer(campaign, answer)
    else:
        _print_trade_offs(campaign, answer)
    for text in answer.warnings:
        say(f"\n{text}")
    _print_advice(campaign, answer)


def _print_answer(campaign: Campaign, answer: Best) -> None:
    goal, top = campaign.goal, answer.leaders[0].trial
    say(f"Best setting: {show_result(goal, top)}, in {show_runs(answer.runs)}")
    parameters = campaign.problem.space.parameters
    units = {name: parameter.unit for name, parameter in parameters.items()}
    print_table((), [(k, v, units.get(k)) for k, v in as_scalars(top.params).items()], indent=2)
    if goal.constraints and answer.chance is not None:
        say(f"A new run meets every limit with a chance of {answer.chance:.0%}.")
    way = "" if answer.confirmed else f" `{command('confirm', campaign)}` queues repeats."
    say(f"{show_verdict(len(answer.runs), answer.confirmed)}{way}")
    if answer.folder:
        say(f"Its folder, with its log and any checkpoint:\n  {answer.folder}")
    if answer.command:
        say(f"To run it again, in {campaign.folder}:\n  {answer.command}")


def _table(campaign: Campaign, trials: Sequence[Trial]) -> tuple[list[str], list[list[Any]]]:
    goal, settings = campaign.goal, campaign.config.parameters
    names = goal_values(goal, goal.values(trials[0]))
    rows = [
        [
            trial.id,
            *map(goal_values(goal, goal.values(trial)).get, names),
            *map(as_scalars(trial.params).get, settings),
        ]
        for trial in trials
    ]
    return ["trial", *(with_unit(goal, name) for name in names), *settings], rows


def _print_trade_offs(campaign: Campaign, answer: Best) -> None:
    header, rows = _table(campaign, [choice.trial for choice in answer.trade_offs])
    say("Trade-offs to choose from, as measured:")
    rows = [[choice.name, *row] for choice, row in zip(answer.trade_offs, rows, strict=True)]
    print_table(["", *header], rows, indent=2)
    say(f"\nBest trade-offs (the Pareto set), {counted(len(answer.leaders), 'trial')}:")
    print_table(*_table(campaign, [leader.trial for leader in answer.leaders]), indent=2)
    if answer.folder:
        say(f"Each has a folder, with its log and any checkpoint, such as:\n  {answer.folder}")


def _print_advice(campaign: Campaign, answer: Best) -> None:
    views = {"best tried": answer.tried, "recommended": answer.recommended}
    shown = {title: view for title, view in views.items() if view}
    if not shown:
        return
    picks = list(shown.values())
    say("\nThe model's view, with noise averaged out (95% intervals in brackets):")
    rows: list[list[Any]] = [
        [with_unit(campaign.goal, name), *(show_estimate(pick.estimates[name]) for pick in picks)]
        for name in picks[0].estimates
    ]
    if any(pick.feasibility < 0.995 for pick in picks):
        rows.append(["chance to be feasible", *(f"{pick.feasibility:.0%}" for pick in picks)])
    rows += [
        [name, *(as_scalars(pick.params).get(name) for pick in picks)]
        for name in campaign.config.parameters
        if any(name in pick.params for pick in picks)
    ]
    print_table(["", *shown], rows, indent=2)
    if answer.gains:
        say(f"Another batch is expected to {show_gains(campaign.goal, answer.gains)}.")
    if answer.is_exhausted:
        say("That is hardly worth it. Confirm the answer, or widen a range to search further.")


def window(file: File, as_json: Json = False) -> None:
    """Show the ranges within which new runs meet every limit."""
    campaign = Campaign.open(file)
    with working("Finding the window"):
        found = campaign.window()
    if as_json:
        print_json(found)
        return
    if found.centre is None:
        say(f"There is no operating window yet. {found.reason}")
        return
    say(f"Within these ranges, at least {found.pass_rate:.0%} of new runs meet every limit:")
    centre, parameters = as_scalars(found.centre), campaign.problem.space.parameters
    rows = [
        (name, show_range(allowed), centre.get(name), parameters[name].unit)
        for name, allowed in found.ranges.items()
    ]
    print_table(("", "range", "centre", ""), rows, indent=2)
    say(f"That is over the whole window. In its worst corner, the chance is {found.worst:.0%}.")
    for text in found.warnings:
        say(f"\n{text}")


def report(
    file: File,
    out: Annotated[
        Path | None, typer.Option(metavar="PAGE", help="Default: beside the campaign file.")
    ] = None,
    weights: WeightsOption = None,
) -> None:
    """Write one HTML page on the campaign, which works offline."""
    from boflow.report import write_report

    with Campaign.open(file) as campaign:
        say(f"Wrote {write_report(campaign, out, ','.join(weights) if weights else None)}")


COMMANDS: dict[str, Callable[..., None]] = {"best": best, "window": window, "report": report}
