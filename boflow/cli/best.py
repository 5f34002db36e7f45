"""The commands that give a campaign's answer: `best` in the terminal, and `report` as a page."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from bo_campaign.answers.breaches import best_allowed
from bo_campaign.answers.model import ModelAnswer, model_answer
from bo_campaign.answers.progress import best_trials
from bo_campaign.answers.trade_offs import checked_weights, trade_offs
from bo_campaign.campaign import Campaign
from bo_campaign.record.trial import Trial
from bo_campaign.sheets.assignments import read_settings
from bo_campaign.wording import (
    counted,
    goal_values,
    show_estimate,
    show_gains,
    show_result,
    with_unit,
)
from bo_core.records import Point, as_scalars
from bo_core.status import Status
from boflow import answers
from boflow.cli.output import File, Json, print_json, print_table, say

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
    """Show the best measured setting, and the model's recommendation."""
    campaign = Campaign.open(file)
    held = read_settings(campaign.layout, at) if at else None
    checked = checked_weights(campaign.goal, ",".join(weights) if weights else None)
    if as_json:
        print_json(answers.best(campaign, held, checked))
    else:
        print_best(campaign, held, checked)


def print_best(
    campaign: Campaign, at: Point | None = None, weights: Mapping[str, float] | None = None
) -> None:
    goal, results = campaign.goal, campaign.ledger.results()
    winners = best_trials(goal, results)
    if not any(trial.status is Status.COMPLETED for trial in results):
        say(f"No results yet. `boflow status {campaign.document.name}` says what to do next.")
        return
    if not winners:
        say(f"No trial has yet been measured to meet the goal: {goal.describe()}.")
    elif len(winners) == 1:
        _print_winner(campaign, winners[0])
    else:
        _print_trade_offs(campaign, best_allowed(campaign, results) or winners, weights)
        _print_pareto_set(campaign, winners)
    for text in answers.measured_warnings(campaign, results, weights):
        say(f"\n{text}")
    answer = model_answer(campaign, campaign.ledger, at, weights)
    for text in answer.warnings:
        say(f"\n{text}")
    _print_model_answer(campaign, answer)


def _print_winner(campaign: Campaign, top: Trial) -> None:
    say(f"Best measured: {show_result(campaign.goal, top)}, in trial {top.id}")
    parameters = campaign.problem.space.parameters
    units = {name: parameter.unit for name, parameter in parameters.items()}
    print_table((), [(k, v, units.get(k)) for k, v in as_scalars(top.params).items()], indent=2)
    if folder := answers.folder_of(campaign, top):
        say(f"Its folder, with its log and any checkpoint:\n  {folder}")
    if command := answers.command_of(campaign, top):
        say(f"To run it again, in {campaign.folder}:\n  {command}")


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


def _print_trade_offs(
    campaign: Campaign, front: Sequence[Trial], weights: Mapping[str, float] | None
) -> None:
    named = trade_offs(campaign.goal, front, weights)
    header, rows = _table(campaign, [choice.trial for choice in named])
    say("Trade-offs to choose from, as measured:")
    rows = [[choice.name, *row] for choice, row in zip(named, rows, strict=True)]
    print_table(["", *header], rows, indent=2)
    say()


def _print_pareto_set(campaign: Campaign, winners: Sequence[Trial]) -> None:
    say(f"Best measured trade-offs (the Pareto set), {counted(len(winners), 'trial')}:")
    print_table(*_table(campaign, winners), indent=2)
    if folder := answers.folder_of(campaign, winners[0]):
        say(f"Each has a folder, with its log and any checkpoint, such as:\n  {folder}")


def _print_model_answer(campaign: Campaign, answer: ModelAnswer) -> None:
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


COMMANDS: dict[str, Callable[..., None]] = {"best": best, "report": report}
