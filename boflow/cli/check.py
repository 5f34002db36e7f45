"""The command `check`: a campaign file validated, said in words, and tried once."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from bo_campaign.errors import CampaignError
from bo_campaign.wording import show, show_pairs
from bo_core.checks import is_import_path
from bo_core.errors import InputError
from bo_core.records import History, Point
from boflow.cli.output import File, print_table, say, warn

if TYPE_CHECKING:
    from bo_campaign.campaign import Campaign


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
) -> None:
    """Validate a campaign file, and say in words what it will do."""
    from bo_campaign.campaign import Campaign
    from bo_workers.hardware import slot_environments
    from objectives import section

    campaign = Campaign.open(file, same_measure=keep_results)
    with campaign.located():
        section.check(campaign)
        _try_kernel(campaign)
        if not campaign.is_lab:
            slot_environments(campaign.config.active_pools)
    if run_one and campaign.is_lab:
        raise InputError(f"{file} has no `objective` to run. Use `boflow suggest` for a sheet.")
    if keep_results and campaign.ledger.revisions():
        with campaign.writing():  # It records the edit.
            pass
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


def _try_kernel(campaign: Campaign) -> None:
    """A fit begins with a trial run of a user's kernel. Only that is worth loading torch for."""
    if is_import_path(campaign.problem.model.kernel):
        from bo_core import steps

        steps.fit(campaign.problem, History())


def _restate(campaign: Campaign) -> None:
    from boflow.restating import restate

    words = restate(campaign)
    say(f"Campaign '{campaign.name}' will {words.goal}, by varying:")
    print_table((), words.parameters, indent=2)
    say()
    print_table((), words.facts)
    for warning in words.warnings:
        warn(warning)


def _run_one(campaign: Campaign) -> None:
    from bo_workers.pools import run_one

    (params,) = campaign.problem.space.sample_points(1, campaign.config.seed)
    say(f"\nEvaluating {show_pairs(params)}")
    with campaign.located():
        command, evaluation, log, steps = run_one(campaign, params)
    rows = [
        ("Command", command),
        *_both_forms(campaign, params),
        ("Steps", str(steps) if steps else None),
        ("Read", show_pairs(evaluation.outcomes) or "nothing"),
        ("Status", f"{evaluation.status} after {evaluation.seconds:.1f} s"),
        ("Log", str(log) if log.exists() else None),
    ]
    print_table((), [row for row in rows if row[1]])
    if evaluation.status != "completed":
        raise CampaignError(f"The trial {evaluation.status}: {evaluation.error}")


def _both_forms(campaign: Campaign, params: Point) -> Iterator[tuple[str, str | None]]:
    """The command for each value of a flag, where a forgotten `--no-…` would show."""
    from objectives.section import reproduce

    for name, value in params.items():
        for other in (True, False) if isinstance(value, bool) else ():
            yield f"With {name} = {show(other)}", reproduce(campaign, {**params, name: other})
