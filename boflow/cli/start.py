"""Commands for setting a campaign up: init and strategies, listed with check and schema."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from bo_core.errors import InputError, suggest
from boflow.api.starting import (
    DraftRequest,
    check_alone,
    check_unused,
    create_campaign,
    file_name,
    plan_start,
)
from boflow.api.system import shell_line
from boflow.api.values import counted, readings, show
from boflow.cli.check import check
from boflow.cli.lab import Decimal, DryRun, Encoding, SkipHidden, Worksheet, reading_options
from boflow.cli.output import Json, print_json, print_table, say
from boflow.cli.recording import say_next, show_changes
from boflow.cli.schema import schema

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
    words: Annotated[
        list[str] | None,
        typer.Option(
            "--word", metavar="WORD=NUMBER", help="A result such as trace counts as this."
        ),
    ] = None,
    worksheet: Worksheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    skip_hidden: SkipHidden = False,
    dry_run: DryRun = False,
) -> None:
    """Write a commented campaign file that runs as it is, or draft one from old results."""
    options = reading_options(None, worksheet, decimal, encoding, skip_hidden=skip_hidden)
    request = DraftRequest(
        maximize or (),
        minimize or (),
        parameters or (),
        ignored or (),
        options,
        _numbers(words or []),
    )
    if table is None and template and request == DraftRequest() and not dry_run:
        _from_template(template, file)
    elif table is None or file:
        raise InputError(
            "Give a template, as in `boflow init lab [FILE]`, or else a table, as in "
            "`boflow init --from TABLE [FILE] --maximize COLUMN`."
        )
    else:
        file = Path(template or file_name(table.name.partition(".")[0]))
        _from_table(table, file, request, dry_run)


def _numbers(words: list[str]) -> dict[str, float]:
    numbers = {}
    for text in words:
        word, _, number = text.rpartition("=")
        if not word.strip() or not (found := readings(number.strip())):
            raise InputError(f"--word {text}: write it as WORD=NUMBER, such as --word trace=0.5.")
        numbers[word.strip()] = found[0].value
    return numbers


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
    check_alone(file)
    text = (TEMPLATES / f"{template}.yaml").read_text(encoding="utf-8")
    quoted = shell_line(file)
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
                f"{option.description} One of {', '.join(option.choices)}."
                if option.choices
                else option.description,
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
