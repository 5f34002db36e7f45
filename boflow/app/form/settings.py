"""The rows of settings, `p.ROW.KEY`, and the table of each one's choices, `c.ROW.CHOICE.KEY`."""

from __future__ import annotations

from collections.abc import Callable, Collection
from copy import deepcopy
from typing import Any

from bo_core.errors import InputError
from bo_core.problem.definitions import ParameterDefinition
from boflow.app.form import spelling
from boflow.app.form.fields import Data, Reading, given, put, row_of, rows
from boflow.app.form.spelling import listed, number, spell

_TABLES = {"smiles_table": "smiles", "descriptors": "descriptors", "properties": "properties"}
_FLAGS = ("log", "or_zero", "measured", "fidelity")
_SHARED = {"batch": True, "row": "row", "column": "column"}


def choices_of(row: str) -> str:
    """The kind of the rows that hold a setting's choices."""
    return f"c{row[1:]}"


def fields_of(parameters: Data, parts: Collection[str]) -> dict[str, str]:
    """`parts` are those of the mixture."""
    fields: dict[str, str] = {}
    for name, keys in parameters.items():
        row, kind = row_of("p", name), "whole" if keys.get("type") == "int" else "range"
        kind = "choices" if keys.get("low") is None else "part" if name in parts else kind
        own = {"name": name, "kind": kind}
        own |= given(keys, "low", "high", "step", "unit", "default", "tolerance")
        own |= {flag: "on" for flag in _FLAGS if keys.get(flag)}
        own |= {f: keys[key] for f, key in _TABLES.items() if isinstance(keys.get(key), str)}
        own["shared"] = "batch" if keys.get("shared") is True else keys.get("shared") or ""
        own["when"] = spelling.spell_combination(keys["when"]) if keys.get("when") else ""
        fields |= {f"{row}.{key}": text for key, text in own.items()}
        structures = _structures(keys)
        for text in map(spell, _choices(keys)):
            choice = row_of(choices_of(row), text)
            fields |= {f"{choice}.name": text, f"{choice}.smiles": structures.get(text) or ""}
    return fields


def _structures(keys: Data) -> Data:
    smiles = keys.get("smiles")
    return {spell(name): text for name, text in smiles.items()} if isinstance(smiles, dict) else {}


def _choices(keys: Data) -> list[Any]:
    return listed(keys.get("choices")) or list(_structures(keys))


def parameters(reading: Reading, old: Data) -> Data:
    """The section `parameters`, with the typed fields applied."""
    before = {row_of("p", name): keys for name, keys in old.items()}
    named = reading.filled_rows("p", "setting", old)
    if not named and not reading.faults:
        reading.faults["parameters"] = "Name at least one setting that you can vary."
    new = {name: _keys(reading, row, deepcopy(before.get(row, {}))) for row, name in named.items()}
    for row, name in named.items():
        if f"{row}.when" in reading.entries.typed:
            with reading.field(f"{row}.when") as text:
                put(new[name], "when", spelling.combination(text, new))
    return new


def _keys(reading: Reading, row: str, keys: Data) -> Data:
    entries, kind = reading.entries, reading.entries[f"{row}.kind"]
    is_anew = not keys or f"{row}.kind" in entries.typed

    def update(field: str, read: Callable[[str], Any], key: str = "") -> None:
        if is_anew or f"{row}.{field}" in entries.typed:
            with reading.field(f"{row}.{field}") as text:
                put(keys, key or field, read(text))

    definition = ParameterDefinition
    for key in definition.range_keys if kind == "choices" else definition.choice_keys:
        keys.pop(key, None)
    if kind == "choices":
        if is_anew or reading.is_typed(f"{choices_of(row)}."):
            _list_choices(reading, row, keys)
        for field, key in _TABLES.items():
            if entries[f"{row}.{field}"] or not isinstance(keys.get(key), dict):
                update(field, str, key)
        if not keys.keys() & {"choices", *_TABLES.values()}:
            reading.faults.setdefault(f"{row}.choices", "List the choices, one in each row.")
    else:
        for field in ("low", "high", "step", "tolerance"):
            update(field, number)
        if kind != "part":
            update("kind", lambda kind: "int" if kind == "whole" else None, "type")
        update("log", bool)
        update("or_zero", bool)
        for field, end in (("low", "lowest"), ("high", "highest")):
            if field not in keys:
                reading.faults.setdefault(f"{row}.{field}", f"Give the {end} value.")
    update("unit", str)
    update("shared", _SHARED.get)
    update("measured", bool)
    update("fidelity", bool)
    if is_anew or f"{row}.default" in entries.typed:
        keys.pop("default", None)
        with reading.field(f"{row}.default") as text:
            if text:  # Unlike the others, it may be false or null.
                keys["default"] = spelling.value(text, listed(keys.get("choices")))
    return keys


def _list_choices(reading: Reading, row: str, keys: Data) -> None:
    """A choice that is on file cannot be typed over, so it never gets another's SMILES."""
    entries, kind = reading.entries, choices_of(row)
    known = {row_of(kind, spell(choice)): choice for choice in _choices(keys)}
    choices: dict[str, Any] = {}
    structures: dict[str, str] = {}
    for choice in rows(entries, kind):
        smiles = entries[f"{choice}.smiles"].strip()
        with reading.field(f"{choice}.name") as text:
            own = [known[choice]] if choice in known else _typed_choices(text, smiles, known)
            choices |= {spell(value): value for value in own}
            structures |= {spell(own[0]): smiles} if smiles else {}
    if "choices" in keys or not (_structures(keys) and structures):
        put(keys, "choices", list(choices.values()))
    if structures and entries[f"{row}.smiles_table"]:
        reading.faults[f"{row}.smiles_table"] = "Type the SMILES or take them from a table."
    elif structures:
        keys["smiles"] = {text: structures.get(text) for text in choices}
    elif _structures(keys):
        del keys["smiles"]


def _typed_choices(text: str, smiles: str, known: Data) -> list[Any]:
    """People also write a list into one cell."""
    if smiles and not text:
        raise InputError("Give this molecule a name.")
    texts = [text] if smiles else spelling.items(text, known.values())
    return [spelling.value(one, known.values()) for one in texts]
