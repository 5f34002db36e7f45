"""Commands for setting a campaign up: init, check and strategies."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bo_campaign.errors import CampaignError
from bo_campaign.sheets.drafting import DraftRequest
from bo_campaign.starting import check_unused, create_campaign, plan_start
from bo_campaign.wording import counted, show, show_pairs
from bo_core.errors import InputError, suggest
from bo_core.records import Point
from boflow.cli.lab import Decimal, DryRun, SkipHidden, Worksheet, reading_options
from boflow.cli.output import File, Json, print_json, print_table, say, warn
from boflow.cli.recording import say_next, show_changes
from boflow.cli.schema import schema

if TYPE_CHECKING:
    from bo_campaign.campaign import Campaign
    from bo_campaign.config.sections import PoolConfig

TEMPLATES = Path(__file__).parent.parent / "templates"
COMPANIONS = {"script": "train.py", "python": "objective.py"}


def _column(option: str, meaning: str) -> Any:
    return typer.Option(option, metavar="COLUMN", help=f"With --from: {meaning.lower()}")


def init(
    template: Annotated[
        str | None,
        typer.Argument(help="xgboost, script, python, lab or branin. Left out with --from."),
    ] = None,
    file: Annotated[Path | None, typer.Argument(help="Default: TEMPLATE.yaml.")] = None,
    table: Annotated[
        Path | None,
        typer.Option("--from", metavar="TABLE", help="Draft the file from these old results."),
    ] = None,
    maximize: Annotated[list[str] | None, _column("--maximize", "The result to raise.")] = None,
    minimize: Annotated[list[str] | None, _column("--minimize", "The result to lower.")] = None,
    parameters: Annotated[list[str] | None, _column("--parameter", "This is a setting.")] = None,
    ignored: Annotated[list[str] | None, _column("--ignore", "This is no setting.")] = None,
    worksheet: Worksheet = None,
    decimal: Decimal = None,
    skip_hidden: SkipHidden = False,
    dry_run: DryRun = False,
) -> None:
    """Write a commented campaign file that runs as it is, or draft one from old results."""
    options = reading_options(None, worksheet, decimal, skip_hidden=skip_hidden)
    request = DraftRequest(maximize or (), minimize or (), parameters or (), ignored or (), options)
    if table is None and template and request == DraftRequest() and not dry_run:
        _from_template(template, file)
    elif table is None or file:
        raise InputError(
            "Give a template, as in `boflow init lab [FILE]`, or else a table, as in "
            "`boflow init --from TABLE [FILE] --maximize COLUMN`."
        )
    else:
        stem = re.sub(r"\W+", "-", table.name.partition(".")[0]).strip("-") or "campaign"
        _from_table(table, Path(template or f"{stem}.yaml"), request, dry_run)


def _from_table(table: Path, file: Path, request: DraftRequest, dry_run: bool) -> None:
    if file.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{file}: a campaign file's name ends in .yaml. Give such a name.")
    check_unused(file)
    start = plan_start(table, request)
    say(start.text)
    show_changes(start.changes)
    results = counted(len(start.changes), "result")
    if dry_run:
        say(f"Dry run: {file} would be written, with {results}. Nothing was.")
        return
    with create_campaign(start, file) as campaign:
        say(f"Wrote {file}, and imported {results}.")
        say(
            f"If a column has the wrong role, remove {file} and {campaign.state.name}, and add "
            "--parameter COLUMN or --ignore COLUMN."
        )
        say_next(campaign)


def _from_template(template: str, file: Path | None) -> None:
    names = sorted(path.stem for path in TEMPLATES.glob("*.yaml"))
    if template not in names:
        raise InputError(f"There is no template '{template}'. {suggest(template, names)}")
    file = file or Path(f"{template}.yaml")
    if file.exists():
        raise InputError(f"{file} is there already. Give another name, or remove it first.")
    text = (TEMPLATES / f"{template}.yaml").read_text(encoding="utf-8")
    quoted = shlex.quote(str(file))
    files = {}
    if own := COMPANIONS.get(template):
        example = (TEMPLATES / f"{own}.txt").read_text(encoding="utf-8")
        # The user's own train.py would not take the example's flags, so it gets another name.
        target, number = file.parent / own, 0
        while target.exists():
            number += 1
            target = target.with_name(f"example{number if number > 1 else ''}_{own}")
        files[target], text = example, text.replace(own, target.name)
    files[file] = text.replace("FILE", quoted)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            with path.open("x", encoding="utf-8") as stream:
                stream.write(content)
    except OSError as error:
        raise InputError(f"{file} cannot be written ({error.strerror}). Choose another.") from None
    say(f"Wrote {' and '.join(map(str, reversed(files)))}.")
    say(f"Next: boflow {'suggest' if template == 'lab' else 'run'} {quoted}")


def check(
    file: File,
    run_one: Annotated[
        bool, typer.Option("--run-one", help="Also evaluate one setting, off the record.")
    ] = False,
) -> None:
    """Validate a campaign file, and say in words what it will do."""
    from bo_campaign.campaign import Campaign
    from bo_workers.hardware import slot_environments
    from objectives import section

    campaign = Campaign.open(file)
    with campaign.located():
        section.check(campaign)
        if not campaign.is_lab:
            slot_environments(campaign.config.active_pools)
    if run_one and campaign.is_lab:
        raise InputError(f"{file} has no `objective` to run. Use `boflow suggest` for a sheet.")
    say(f"{file} is valid.\n")
    _restate(campaign)
    for name in section.unused_parameters(campaign):
        warn(f'the command never receives {name}. Add "{{{name}}}" to it.')
    if run_one:
        _run_one(campaign)


def _restate(campaign: Campaign) -> None:
    from bo_campaign.config.sections import format_duration
    from bo_campaign.policy.budget import Budget
    from bo_core.problem.combinations import describe_combination

    config, problem, objective = campaign.config, campaign.problem, campaign.config.objective
    space = problem.space
    say(f"Campaign '{campaign.name}' will {problem.goal.describe()}, by varying:")
    print_table((), [(name, p.describe()) for name, p in space.parameters.items()], indent=2)
    rows = [("Outcome", f"{y}: {entry.describe()}") for y, entry in problem.goal.declared.items()]
    if problem.goal.exact:
        rows.append(("Computed", f"{', '.join(problem.goal.exact)}: exact, and never measured"))
    rows += [("Constraint", text) for text in dict.fromkeys(space.constraints.texts)]
    rows += [("Never", describe_combination(entry)) for entry in space.forbidden]
    if problem.plate:
        rows.append(("Plate", problem.plate.describe()))
        for control in problem.plate.controls:
            wells = ", ".join(control.place.wells)
            rows.append(
                ("Control", f"{show_pairs(control.values) or 'the usual values'}, in {wells}")
            )
    if space.size is not None:
        source = f" among the rows of {config.candidates}" if config.candidates else ""
        rows.append(("Space", f"{counted(space.size, 'valid setting')}{source}"))
    if space.left_out:
        rows.append(("Left out", space.left_out))
    if objective is None:
        rows.append(("Results", "come from the lab, in sheets: `boflow suggest`, `boflow tell`"))
    else:
        target = getattr(objective, objective.kind)
        if objective.command:
            target = " ".join(w if isinstance(w, str) else f"[{' '.join(w)}]" for w in target)
        limit = f", for at most {format_duration(objective.timeout)}" if objective.timeout else ""
        rows.append(("Objective", f"{objective.kind} {target}{limit}"))
        rows += [("Pool", f"{name}: {_pool(pool)}") for name, pool in config.active_pools.items()]
    size = f"{'up to ' * problem.strategy.sizes_batch}{counted(config.batch_size(), 'setting')}"
    pace = f"{size} a batch" if config.mode == "batch" else "refilling each slot once it is free"
    repeats = f", each evaluated {problem.replicates} times" * (problem.replicates > 1)
    options = f" ({show_pairs(problem.strategy.options)})" * bool(problem.strategy.options)
    rows.append(("Strategy", f"{problem.strategy.name}{options}, {pace}{repeats}"))
    rows += [("Source", f"{source.name}: {source.describe()}") for source in problem.sources]
    for name in dict.fromkeys(campaign.knowledge.gone):
        rows.append(("Gone", f"{name} is not there, so the ledger's copy of it is used"))
    first = "the defaults, then " if space.default else ""
    if problem.sources:
        first += "three in five where the sources promise most and the others "
    rows.append(
        ("Start", f"{first}space-filling, until there are {counted(problem.initial, 'result')}")
    )
    rows.append(("Budget", Budget(campaign).describe()))
    if stopping := problem.early_stopping:
        length = f"of {stopping.max_step} steps" if stopping.max_step else "whose length is learnt"
        rows.append(("Early stop", f"by the curve of {stopping.outcome}, {length}"))
    if config.stop.target is not None:
        rows.append(("Stop", f"once a result reaches {show(config.stop.target)}"))
    if config.stop.patience:
        rows.append(("Stop", f"after {counted(config.stop.patience, 'batch')} without progress"))
    if config.stop.expected_gain is not None:
        rows.append(("Stop", f"once a batch is expected to gain under {config.stop.expected_gain}"))
    if revisions := campaign.ledger.revisions():
        edited = revisions[-1].data != campaign.document.data
        kept = ", all kept under the edited file" * edited
        rows.append(("Recorded", f"{counted(len(campaign.ledger.trials()), 'trial')}{kept}"))
    say()
    print_table((), rows)
    measured = {name for trial in campaign.ledger.trials("completed") for name in trial.outcomes}
    for name in problem.goal.outcomes:
        if measured and name not in measured:
            warn(f"no recorded trial has measured '{name}'.")


def _pool(pool: PoolConfig) -> str:
    if pool.dask:
        needs = f", each trial taking {show_pairs(pool.resources)}" * bool(pool.resources)
        return f"the Dask cluster at {pool.dask}{needs}"
    devices = f" on GPU {', '.join(map(str, pool.devices))}" if pool.devices else ""
    return f"{counted(pool.slots, 'trial')} at a time{devices}"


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


def strategies(as_json: Json = False) -> None:
    """List the strategies, with their options and when to pick each."""
    from bo_core.catalogue import STRATEGIES

    if as_json:
        print_json(
            [
                {
                    "name": entry.name,
                    "summary": entry.summary,
                    "advice": entry.advice,
                    "asynchronous": entry.asynchronous,
                    "options": {
                        name: {"default": option.default, "description": option.description}
                        for name, option in entry.options.items()
                    },
                }
                for entry in STRATEGIES.values()
            ]
        )
        return
    for entry in STRATEGIES.values():
        say(f"{entry.name}\n  {entry.summary}\n  {entry.advice}")
        options = [
            (
                f"{name}: {show(option.default)}",
                option.description + f" One of {', '.join(option.choices)}." * bool(option.choices),
            )
            for name, option in entry.options.items()
        ]
        print_table((), options, indent=4)
        say()
    say("In a campaign file: strategy: {name: auto, batch_size: 8}")


COMMANDS: dict[str, Callable[..., None]] = {
    "init": init,
    "check": check,
    "strategies": strategies,
    "schema": schema,
}
