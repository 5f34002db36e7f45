"""The command `check`: a campaign file validated, said in words, and tried once."""

from __future__ import annotations

from typing import Annotated

import typer

from bo_core.errors import InputError
from boflow.api import Campaign
from boflow.api.values import CampaignError, show, show_pairs
from boflow.cli.output import File, print_table, say, warn


def check(
    file: File,
    run_one: Annotated[
        bool, typer.Option("--run-one", help="Also evaluate one setting, off the record.")
    ] = False,
    keep_results: Annotated[
        bool,
        typer.Option(
            "--keep-results", help="Confirm that the edited objective measures what it did before."
        ),
    ] = False,
    reason: Annotated[str, typer.Option(help="Why the file was edited, for `boflow log`.")] = "",
) -> None:
    """Validate a campaign file, and say in words what it will do."""
    from boflow.api import checking  # It loads the workers' side.

    campaign = Campaign.open(file, same_measure=keep_results)
    checking.check(campaign)
    if run_one and campaign.is_lab:
        raise InputError(f"{file} has no `objective` to run. Use `boflow suggest` for a sheet.")
    if keep_results or reason:
        checking.record_edit(campaign, reason)
    say(f"{file} is valid.\n")
    _restate(campaign)
    objective = campaign.config.objective
    if objective and objective.is_users_code and not campaign.config.pools:
        say(
            "\nTo run trials side by side, have each write only into its own folder ({trial_dir}, "
            "or BOFLOW_TRIAL_DIR), and add `pools: {cpu: {workers: 4}}` or "
            "`pools: {gpu: {devices: [0, 1]}}`."
        )
    if campaign.is_lab and campaign.problem.early_stopping:
        warn("without an `objective`, `early_stopping` acts only on a function given to optimize.")
    if run_one:
        _run_one(campaign)


def _restate(campaign: Campaign) -> None:
    words = campaign.restate()
    say(f"Campaign '{campaign.name}' will {words.goal}, by varying:")
    print_table((), words.parameters, indent=2)
    say()
    print_table((), words.facts)
    for warning in words.warnings:
        warn(warning)


def _run_one(campaign: Campaign) -> None:
    from boflow.api import checking

    (params,) = campaign.problem.space.sample_points(1, campaign.config.seed)
    say(f"\nEvaluating {show_pairs(params)}")
    tried = checking.try_once(campaign, params)
    evaluation, log = tried.evaluation, tried.log
    # The command for each value of a flag, where a forgotten `--no-…` would show.
    flags = [name for name, value in params.items() if isinstance(value, bool)]
    both_forms = [
        (f"With {name} = {show(value)}", checking.command_for(campaign, {**params, name: value}))
        for name in flags
        for value in (True, False)
    ]
    rows = [
        ("Command", tried.command),
        *both_forms,
        ("Steps", str(tried.steps) if tried.steps else None),
        ("Read", show_pairs(evaluation.outcomes) or "nothing"),
        ("Status", f"{evaluation.status} after {evaluation.seconds:.1f} s"),
        ("Log", str(log) if log.exists() else None),
    ]
    print_table((), [row for row in rows if row[1]])
    if evaluation.status != "completed":
        raise CampaignError(f"The trial {evaluation.status}: {evaluation.error}")
