"""The campaign file's `objective` section: checking it, without running any of the user's code."""

from __future__ import annotations

import ast
import os
import re
import shlex
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bo_campaign.campaign import Campaign
from bo_campaign.config.sections import ObjectiveConfig
from bo_campaign.ledger.writer import trial_seed
from bo_core.errors import InputError, KeyPath, suggest
from bo_core.records import Point
from objectives.command.arguments import (
    TRIAL_PLACEHOLDERS,
    Placeholder,
    as_text,
    command_line,
    parse,
)
from objectives.trial import ObjectiveSpec, TrialSpec

if TYPE_CHECKING:
    from bo_core.problem.parameters import Parameter

SCRIPT_SUFFIXES = (".py", ".sh", ".R", ".r", ".jl")
_INTERPRETER = re.compile(r"python[\d.]*|bash|sh|Rscript|julia")


def describe(campaign: Campaign) -> ObjectiveSpec:
    section, parameters = _section(campaign), campaign.problem.space.parameters
    return ObjectiveSpec(
        kind=section.kind,
        target=getattr(section, section.kind),
        folder=str(campaign.folder),
        wanted=list(campaign.problem.goal.outcomes),
        parameters=campaign.config.parameters,
        switches=[name for name, parameter in parameters.items() if _is_switch(parameter)],
        options=section.options,
        patterns=section.outcomes,
        timeout=section.timeout,
    )


def make_trial(campaign: Campaign, trial_id: int, params: Point) -> TrialSpec:
    seed = trial_seed(campaign.config.seed, trial_id)
    return TrialSpec(trial_id, params, seed, str(campaign.trial_folder(trial_id)))


def reproduce(campaign: Campaign, params: Point, trial_id: int | None = None) -> str | None:
    """The shell command that runs a setting again from the campaign file's folder.

    It has the trial's seed, but another folder, so that it cannot overwrite the trial's files.
    """
    if not (campaign.config.objective and campaign.config.objective.command):
        return None
    seed = trial_seed(campaign.config.seed, trial_id or 0)
    trial = TrialSpec(trial_id or 0, params, seed, ".")
    return shlex.join(command_line(describe(campaign), trial))


def check(campaign: Campaign) -> None:
    """Raise an InputError, with its path, for whatever would stop every trial."""
    section = campaign.config.objective
    if section is None:
        return
    # A cluster may have programs and files that this machine lacks.
    local = not all(pool.dask for pool in campaign.config.active_pools.values())
    if section.python:
        _check_function(campaign, section.python, local)
    elif section.command:
        _check_command(campaign, section.command, local)
        _check_patterns(campaign, section.outcomes)
    elif section.builtin:
        from objectives import builtin

        names = list(campaign.config.parameters)
        builtin.check(section.builtin, section.options, campaign.folder, names)
    elif section.table:
        _check_table(campaign, section.table)


def unused_parameters(campaign: Campaign) -> list[str]:
    """The parameters that a command never receives, so that varying them changes nothing."""
    section, names = campaign.config.objective, campaign.config.parameters
    if not (section and section.command):
        return []
    pieces = [piece for _, text in _arguments(section.command) for piece in parse(text, names)]
    used = {piece.name for piece in pieces if isinstance(piece, Placeholder)}
    return [name for name in names if name not in used]


def _section(campaign: Campaign) -> ObjectiveConfig:
    if campaign.config.objective is None:
        raise InputError(
            f"'{campaign.name}' has no `objective`, so there is nothing to run. "
            "Add one, or use `boflow suggest` and `boflow tell`."
        )
    return campaign.config.objective


def _is_switch(parameter: Parameter) -> bool:
    choices = parameter.choices or ()
    return bool(choices) and all(
        isinstance(choice, str) and re.match(r"$|--?[^\W\d]", choice) for choice in choices
    )


def _require_file(campaign: Campaign, name: str, place: KeyPath) -> Path:
    path = campaign.resolve(name)
    if not os.path.isfile(path):
        others = [other.name for other in path.parent.glob(f"*{path.suffix}")]
        hint = suggest(path.name, others) if others else "Paths start at the campaign file."
        raise InputError(f"there is no file {path}. {hint}", place)
    return path


def _check_function(campaign: Campaign, target: str, local: bool) -> None:
    place = ("objective", "python")
    source, _, name = target.rpartition(":")
    is_file = source.endswith(".py")
    words = name.split(".") + ([] if is_file else source.split("."))
    if not all(word.isidentifier() for word in words):
        raise InputError(f"'{target}' must be FILE.py:FUNCTION, like train.py:evaluate.", place)
    if not is_file or (not local and os.path.isabs(source)):
        return
    try:
        tree = ast.parse(_require_file(campaign, source, place).read_bytes(), source)
    except SyntaxError as error:
        raise InputError(f"{source}, line {error.lineno}: {error.msg}.", place) from None
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}.", place) from None
    # A name can be bound in many ways, so refuse only one that the file never mentions.
    if not re.search(rf"\b{words[0]}\b|import \*", ast.unparse(tree)):
        functions = [node.name for node in tree.body if isinstance(node, ast.FunctionDef)]
        hint = suggest(name, functions) if functions else f"Add `def {name}(params):` to it."
        raise InputError(f"{source} has no function '{name}'. {hint}", place)


def _arguments(command: list[Any]) -> Iterator[tuple[KeyPath, str]]:
    for index, argument in enumerate(command):
        for text in argument if isinstance(argument, list) else [argument]:
            yield ("objective", "command", index), text


def _check_command(campaign: Campaign, command: list[Any], local: bool) -> None:
    parameters = campaign.problem.space.parameters
    for place, argument in _arguments(command):
        _check_argument(argument, parameters, place)
    program, place = command[0], ("objective", "command", 0)
    if not isinstance(program, str) or not program:
        raise InputError("the command must start with the program to run.", place)
    if not local or "{" in program:
        return
    if "/" in program and os.path.isfile(campaign.resolve(program)):
        if not os.access(campaign.resolve(program), os.X_OK):
            mend = f"Run `chmod +x {program}`, or put its interpreter first."
            raise InputError(f"{program} is not executable. {mend}", place)
    elif " " in program:
        raise InputError("make each argument an item of the list, or drop the brackets.", place)
    elif "/" in program:
        _require_file(campaign, program, place)
    elif program not in ("python", "python3") and not shutil.which(program):
        mend = "Give its full path."
        if os.path.isfile(campaign.resolve(program)):
            mend = f"Put its interpreter first, or write ./{program}."
        elif "=" in program:
            mend = "To set a variable, start the command with `env`."
        raise InputError(f"there is no program '{program}' on PATH. {mend}", place)
    script = command[1] if len(command) > 1 and isinstance(command[1], str) else ""
    named = script.endswith(SCRIPT_SUFFIXES) and "{" not in script and script[0] != "-"
    if named and _INTERPRETER.fullmatch(Path(program).name):
        _require_file(campaign, script, ("objective", "command", 1))


def _check_argument(argument: str, parameters: dict[str, Parameter], place: KeyPath) -> None:
    if "\0" in argument:
        raise InputError("an argument cannot hold a NUL character. Remove it.", place)
    pieces = parse(argument, parameters)
    used = []
    examples: Sequence[object]
    for piece in pieces:
        if not isinstance(piece, Placeholder):
            continue
        if piece.name in parameters:
            used.append(parameter := parameters[piece.name])
            step = parameter.step or (1 if parameter.kind == "int" else 0.5)
            examples = parameter.choices or [parameter.low, parameter.low + step]
        elif piece.name in TRIAL_PLACEHOLDERS:
            examples = ("",) if piece.name == "trial_dir" else (0,)
        else:
            hint = suggest(piece.name, [*parameters, *TRIAL_PLACEHOLDERS])
            raise InputError(
                f"{{{piece.name}}} is no parameter. {hint} To keep the braces, double them.", place
            )
        try:
            for example in examples:
                as_text(example, piece.format)
        except ValueError:
            raise InputError(
                f"the format '{piece.format}' does not suit {piece.name}. Write {{{piece.name}}}.",
                place,
            ) from None
    conditional = next((parameter for parameter in used if parameter.when), None)
    words = any(isinstance(piece, str) and re.search(r"\s", piece) for piece in pieces)
    if conditional and (words or any(other.when != conditional.when for other in used)):
        raise InputError(
            f"this whole argument would be left out whenever {conditional.name} is absent. "
            f"Give {{{conditional.name}}} an argument of its own.",
            place,
        )


def _check_patterns(campaign: Campaign, patterns: dict[str, str]) -> None:
    for name, text in patterns.items():
        place = ("objective", "outcomes", name)
        try:
            groups = re.compile(text).groups
        except (re.error, OverflowError, RecursionError) as error:
            raise InputError(f"not a regular expression: {error}.", place) from None
        if not groups:
            raise InputError(r"put brackets around the number, like 'loss=(\S+)'.", place)
    for name in campaign.problem.goal.outcomes:
        if patterns and name not in patterns:
            raise InputError(
                f"the goal needs '{name}', which has no pattern. Add `{name}: '{name}=(\\S+)'`.",
                ("objective", "outcomes"),
            )


def _check_table(campaign: Campaign, name: str) -> None:
    from bo_campaign.sheets.tables import read_rows

    place, problem = ("objective", "table"), campaign.problem
    path = _require_file(campaign, name, place)
    try:
        rows = read_rows(path, problem.space.parameters)
    except InputError as error:
        raise InputError(str(error), place) from None
    found = list(dict.fromkeys(outcome for _, outcomes in rows for outcome in outcomes))
    for outcome in problem.goal.outcomes:
        if outcome not in found:
            hint = suggest(outcome, found) if found else "Add it."
            raise InputError(f"{name} has no column of numbers named '{outcome}'. {hint}", place)
