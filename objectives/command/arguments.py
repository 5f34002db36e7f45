"""Fill a command's placeholders. No shell is involved, so a value is always one argument."""

from __future__ import annotations

import glob
import json
import os
import re
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from bo_campaign.system import find_program
from objectives.command.config import config_path
from objectives.trial import ObjectiveSpec, TrialSpec

TRIAL_PLACEHOLDERS = ("trial_id", "trial_dir", "seed", "config")
_FIELD = re.compile(r"\{([^{}]*)\}")
_ESCAPE_OR_FIELD = re.compile(r"\{\{|\}\}|" + _FIELD.pattern)
# Text that was surely meant as a placeholder, unlike {"a": 1}, {1..3} or {print $1}.
_NAME = re.compile(r" ?[^\W\d][^{}\"'$;=,:]*(:[^\s\"']*)?")


@dataclass(frozen=True)
class Placeholder:
    name: str
    format: str = ""


def parse(argument: str, parameters: Collection[str]) -> list[str | Placeholder]:
    """Split an argument into text and placeholders, misspelt ones included."""
    names = {*parameters, *TRIAL_PLACEHOLDERS}
    pieces: list[str | Placeholder] = []
    position = 0
    # Only an argument that doubles an opening brace uses escapes: nested JSON ends in }} too.
    for match in (_ESCAPE_OR_FIELD if "{{" in argument else _FIELD).finditer(argument):
        before, inner = argument[position : match.start()], match[1]
        pieces.append(before)
        position = match.end()
        if inner is None:
            pieces.append(match[0][0])
            continue
        name, _, spec = inner.rpartition(":") if ":" in inner else (inner, "", "")
        if inner in names:
            pieces.append(Placeholder(inner))
        elif name in names or (_NAME.fullmatch(inner) and not before.endswith("$")):
            pieces.append(Placeholder(name, spec))
        else:
            pieces.append(match[0])
    return [piece for piece in [*pieces, argument[position:]] if piece != ""]


def as_text(value: Any, spec: str = "") -> str:
    """A value as argument parsers read it back exactly."""
    if value is None or isinstance(value, list):
        return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    if isinstance(value, bool) and "|" in spec:
        return spec.split("|", 1)[0 if value else 1]
    if isinstance(value, bool):
        return format(value if spec == "d" else str(value).lower(), spec)
    if spec.endswith("d") and isinstance(value, float) and value.is_integer():
        value = int(value)
    if spec:
        return format(value, spec)
    if isinstance(value, float) and value < 0:
        return format(Decimal(repr(value)), "f")  # argparse takes -1e-05 for a flag
    return str(value)


def settings_of(objective: ObjectiveSpec, trial: TrialSpec) -> dict[str, Any]:
    """The trial's settings, each number as a float if it could be a fraction, and else whole.

    To scikit-learn `max_features=1` is a count and 1.0 a share, while argparse's int refuses 32.0.
    """

    def typed(name: str, value: Any) -> Any:
        if isinstance(value, bool) or not isinstance(value, int | float):
            return value
        is_whole = float(value).is_integer() and abs(value) < 1e15
        if name in objective.fractions:
            return float(value)
        return int(value) if is_whole else value

    return {name: typed(name, value) for name, value in trial.params.items()}


def _values(objective: ObjectiveSpec, trial: TrialSpec) -> dict[str, Any]:
    own = {"trial_id": trial.id, "trial_dir": trial.folder, "seed": trial.seed}
    own["config"] = str(config_path(objective, trial.folder))
    free = {name: value for name, value in own.items() if name not in objective.parameters}
    return free | settings_of(objective, trial)


def fill(objective: ObjectiveSpec, trial: TrialSpec) -> list[str]:
    """The arguments of the command for one trial."""
    return list(_fill_all(objective.target, objective, _values(objective, trial)))


def metrics_pattern(objective: ObjectiveSpec, trial: TrialSpec) -> str:
    """The path of the trial's metrics file, in which only the user's own wildcards count."""
    values = _values(objective, trial)
    return "".join(
        piece if isinstance(piece, str) else glob.escape(as_text(values[piece.name], piece.format))
        for piece in parse(os.path.expanduser(objective.metrics), objective.parameters)
    )


def variables(objective: ObjectiveSpec, trial: TrialSpec) -> dict[str, str]:
    """`objective.env` for one trial. A variable whose parameter is absent is left out."""
    values = _values(objective, trial)
    parsed = {name: parse(text, objective.parameters) for name, text in objective.env.items()}
    return {
        name: _joined(pieces, values)
        for name, pieces in parsed.items()
        if not _absent(pieces, values)
    }


def fixed_variables(objective: ObjectiveSpec) -> dict[str, str]:
    """Those of `objective.env` that are the same for every trial."""
    parsed = {name: parse(text, objective.parameters) for name, text in objective.env.items()}
    return {name: _literal(pieces) for name, pieces in parsed.items() if not _absent(pieces, {})}


def command_line(objective: ObjectiveSpec, trial: TrialSpec) -> list[str]:
    """The exact arguments. Where PATH has no `python`, ours stands in."""
    arguments = fill(objective, trial)
    if arguments[0] in ("python", "python3") and not find_program(arguments[0]):
        arguments[0] = sys.executable
    arguments[0] = os.path.expanduser(arguments[0])
    return arguments


def _fill_all(
    arguments: Sequence[Any], objective: ObjectiveSpec, values: Mapping[str, Any]
) -> Iterator[str]:
    flag: list[str] = []  # held back until it is known whether its value stays
    for argument in arguments:
        if isinstance(argument, list):
            yield from flag
            flag = []
            if not any(_absent(parse(part, objective.parameters), values) for part in argument):
                yield from _fill_all(argument, objective, values)
            continue
        pieces = parse(argument, objective.parameters)
        alone = pieces[0] if len(pieces) == 1 and isinstance(pieces[0], Placeholder) else None
        switch = alone is not None and (alone.name in objective.switches or "|" in alone.format)
        held, flag = flag, []
        if _absent(pieces, values):
            # --momentum={m} and momentum={m} name themselves; the flag before is another's.
            if switch or argument.startswith("-") or "=" in _literal(pieces):
                yield from held
        elif held and alone and not alone.format and isinstance(values[alone.name], bool | None):
            yield from held if values[alone.name] else ()
        elif held and alone and not alone.format and isinstance(values[alone.name], list):
            yield from (*held, *map(as_text, values[alone.name]))  # as argparse's nargs takes it
        else:
            yield from held
            text = _joined(pieces, values)
            if text == _literal(pieces) and re.fullmatch(r"--?[^\W\d][^=\s]*", text):
                flag = [text]
            elif text or not switch:
                yield text
    yield from flag


def _joined(pieces: Sequence[str | Placeholder], values: Mapping[str, Any]) -> str:
    return "".join(
        piece if isinstance(piece, str) else as_text(values[piece.name], piece.format)
        for piece in pieces
    )


def _absent(pieces: Sequence[str | Placeholder], values: Mapping[str, Any]) -> bool:
    return any(isinstance(piece, Placeholder) and piece.name not in values for piece in pieces)


def _literal(pieces: Sequence[str | Placeholder]) -> str:
    return "".join(piece for piece in pieces if isinstance(piece, str))
