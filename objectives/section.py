"""The campaign file's `objective` section: checking it, without running any of the user's code."""

from __future__ import annotations

import ast
import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bo_campaign.campaign import Campaign
from bo_campaign.config.knowledge import without_tables
from bo_campaign.config.sections import ObjectiveConfig
from bo_campaign.ledger.writer import trial_seed
from bo_campaign.system import find_program, shell_line
from bo_campaign.text import decode
from bo_core.errors import InputError, KeyPath, suggest
from bo_core.records import Point
from objectives.command import config
from objectives.command.arguments import (
    TRIAL_PLACEHOLDERS,
    Placeholder,
    as_text,
    command_line,
    parse,
    variables,
)
from objectives.command.config import config_path
from objectives.trial import ObjectiveSpec, TrialSpec

if TYPE_CHECKING:
    from bo_core.problem.parameters import Parameter

SCRIPT_SUFFIXES = (".py", ".sh", ".R", ".r", ".jl")
_INTERPRETER = re.compile(r"(python[\d.]*|py|bash|sh|Rscript|julia)(\.exe)?")


def describe(campaign: Campaign) -> ObjectiveSpec:
    section, parameters = _section(campaign), campaign.problem.space.parameters
    return ObjectiveSpec(
        kind=section.kind,
        target=getattr(section, section.kind),
        folder=str(campaign.folder),
        wanted=list(campaign.problem.goal.outcomes),
        worded=list(campaign.problem.goal.declared),
        optional=[name for name, entry in campaign.problem.goal.declared.items() if entry.when],
        parameters=without_tables(campaign.config.parameters, campaign.problem.space),
        switches=[name for name, parameter in parameters.items() if _is_switch(parameter)],
        options=section.options,
        patterns=section.outcomes,
        timeout=section.timeout,
        fractions=[name for name, parameter in parameters.items() if _has_fractions(parameter)],
        in_command=_in_command(campaign),
        config_name=section.config or "",
        config_text=_config_text(campaign, section.config) if section.config else "",
        metrics=section.metrics or "",
        best_by=campaign.goal.arguments() if section.take == "best" else None,
        stops_early=campaign.problem.early_stopping is not None,
        grace=section.grace,
        env=section.env,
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
    objective = describe(campaign)
    words = command_line(objective, trial)
    if objective.config_name:  # The trial's own copy holds its settings.
        copy = config_path(objective, str(campaign.trial_folder(trial.id)))
        stand_in = str(config_path(objective, trial.folder))
        words = [word.replace(stand_in, os.path.relpath(copy, campaign.folder)) for word in words]
    return shell_line(*words, **variables(objective, trial))


def check(campaign: Campaign) -> None:
    """Raise an InputError, with its path, for whatever would stop every trial."""
    campaign.space.check_candidates()
    section = campaign.config.objective
    if section is None:
        return
    # A cluster may have programs and files that this machine lacks.
    local = not all(pool.is_remote for pool in campaign.config.active_pools.values())
    if section.take == "best" and len(campaign.goal.objectives) > 1:
        raise InputError(
            "no step is the best for several objectives. Remove this.", ("objective", "take")
        )
    for name, text in section.env.items():
        _check_argument(text, campaign.problem.space.parameters, ("objective", "env", name))
    if section.python:
        _check_function(campaign, section.python, local)
    elif section.command:
        _check_command(campaign, section.command, local and "PATH" not in section.env)
        _check_patterns(campaign, section.outcomes, complete=not section.metrics)
        _check_config(campaign, section.config)
        _check_metrics(campaign, section.metrics)
        _check_all_are_passed(campaign)
    elif section.builtin:
        from objectives import builtin

        names = list(campaign.config.parameters)
        builtin.check(section.builtin, section.options, campaign.folder, names)
    elif section.table:
        _check_table(campaign, section.table)


def _check_all_are_passed(campaign: Campaign) -> None:
    """Varying a parameter that the command never receives would only fit noise."""
    space, passed = campaign.problem.space, set(_in_command(campaign))
    if _section(campaign).config:
        return
    # These act through other parameters: as their condition, or as the rest of a mixture.
    passed |= {name for parameter in space.parameters.values() for name in parameter.when or ()}
    passed |= space.constraints.in_equalities
    for name, parameter in space.parameters.items():
        is_fixed = parameter.choices and len(parameter.choices) == 1
        if name not in passed and not (is_fixed or parameter.measured):
            raise InputError(
                f"the command never receives {name}, so varying it would change nothing. "
                f'Add "{{{name}}}" to it, or remove the parameter.',
                ("objective", "command"),
            )


def _in_command(campaign: Campaign) -> list[str]:
    section = _section(campaign)
    texts = [*(text for _, text in _arguments(section.command or [])), *section.env.values()]
    return [name for text in texts for name in _placeholders(campaign, text)]


def _placeholders(campaign: Campaign, text: str) -> list[str]:
    pieces = parse(text, campaign.config.parameters)
    return [piece.name for piece in pieces if isinstance(piece, Placeholder)]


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


def _has_fractions(parameter: Parameter) -> bool:
    if parameter.choices:
        return any(
            isinstance(value, float) and not value.is_integer() for value in parameter.choices
        )
    grid = (parameter.low, parameter.step or 0.5)
    return parameter.kind == "float" and not all(float(value).is_integer() for value in grid)


def _require_file(campaign: Campaign, name: str, place: KeyPath) -> Path:
    path = campaign.resolve(name)
    if not os.path.isfile(path):
        others = glob.glob(f"*{glob.escape(path.suffix)}", root_dir=path.parent)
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
    path = str(campaign.resolve(program)) if os.path.dirname(program) else ""
    if path and (os.path.isfile(path) or find_program(path)):
        if not find_program(path):
            mend = f"Put its interpreter first or, on Linux and macOS, run `chmod +x {program}`."
            raise InputError(f"{program} is not executable. {mend}", place)
    elif " " in program:
        raise InputError("make each argument an item of the list, or drop the brackets.", place)
    elif path:
        _require_file(campaign, program, place)
    elif program not in ("python", "python3") and not find_program(program):
        mend = "Give its full path."
        if os.path.isfile(campaign.resolve(program)):
            mend = f"Put its interpreter first, or write ./{program}."
        elif "=" in program:
            mend = "Variables go under `env`."
        raise InputError(f"there is no program '{program}' on PATH. {mend}", place)
    script = command[1] if len(command) > 1 and isinstance(command[1], str) else ""
    named = script.endswith(SCRIPT_SUFFIXES) and "{" not in script and script[0] != "-"
    if named and _INTERPRETER.fullmatch(Path(program).name):
        _require_file(campaign, script, ("objective", "command", 1))


def _check_argument(argument: str, parameters: dict[str, Parameter], place: KeyPath) -> None:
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
            examples = ("",) if piece.name in ("trial_dir", "config") else (0,)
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


def _check_patterns(campaign: Campaign, patterns: dict[str, str], complete: bool) -> None:
    for name, text in patterns.items():
        place = ("objective", "outcomes", name)
        try:
            groups = re.compile(text).groups
        except (re.error, OverflowError, RecursionError) as error:
            raise InputError(f"not a regular expression: {error}.", place) from None
        if not groups:
            raise InputError(r"put brackets around the number, like 'loss=(\S+)'.", place)
    for name in campaign.problem.goal.outcomes:
        if complete and patterns and name not in patterns:
            raise InputError(
                f"the goal needs '{name}', which has no pattern. Add `{name}: '{name}=(\\S+)'`.",
                ("objective", "outcomes"),
            )


def _config_text(campaign: Campaign, name: str) -> str:
    place = ("objective", "config")
    path = _require_file(campaign, name, place)
    if path.suffix.lower() not in config.SUFFIXES or path.stat().st_size > config.MAX_BYTES:
        raise InputError("give a .yaml, .json or .toml file of at most 1 MB.", place)
    try:
        return decode(path.read_bytes(), name).text
    except InputError as error:
        raise InputError(str(error), place) from None


def _check_config(campaign: Campaign, name: str | None) -> None:
    place, parameters = ("objective", "config"), campaign.config.parameters
    is_passed = "config" in _in_command(campaign) and "config" not in parameters
    if name is None:
        if is_passed:
            raise InputError("{config} needs a file. Add `config: base.yaml`.", place)
        return
    if not is_passed:
        raise InputError(
            'the script never gets its copy. Add "{config}" to the command; '
            "a parameter must not have that name.",
            place,
        )
    text = _config_text(campaign, name)
    try:
        config.filled(name, text, dict.fromkeys(parameters, 0), _in_command(campaign))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} cannot take the settings: {error}.", place) from None


def _check_metrics(campaign: Campaign, path: str | None) -> None:
    if path is None:
        return
    place, pools = ("objective", "metrics"), campaign.config.active_pools.values()
    names = _placeholders(campaign, path)
    if unknown := [name for name in names if name not in ("trial_dir", "trial_id", "seed")]:
        raise InputError(f"{{{unknown[0]}}} has no place here. Use {{trial_dir}}.", place)
    if not names and (any(pool.is_remote for pool in pools) or campaign.config.slots > 1):
        raise InputError(
            "trials that run side by side would share this file. Have the script write it "
            "into {trial_dir}, or use one worker.",
            place,
        )
    if "*" in path and "trial_dir" not in names:
        raise InputError(
            "a wildcard must lie inside {trial_dir}, to match this trial's file alone.", place
        )


def _check_table(campaign: Campaign, name: str) -> None:
    from bo_campaign.tables import read_rows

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
