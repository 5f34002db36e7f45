"""The set-up form: a campaign file's data as fields, and the typed fields laid over that data.

A setting's fields are named `p.ROW.KEY` and a result's `o.ROW.KEY`. What the form has no field
for, and what was not typed over, stays as the file has it.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

from bo_core.errors import InputError, KeyPath
from bo_core.problem.definitions import ParameterDefinition
from boflow.api.starting import in_formula
from boflow.app import spelling
from boflow.app.drafts import Entries
from boflow.app.spelling import items, lines, listed, number, spell, spell_all

Data = dict[str, Any]

_WAYS = ("maximize", "minimize")
_NUMBERS = (
    "strategy.batch_size",
    "replicates",
    "plate.rows",
    "plate.columns",
    "budget.trials",
    "budget.batches",
    "stop.target",
)
_LISTS = ("constraints", "records", "goal.subject_to")
_COMBINATIONS = ("forbidden", "plate.controls")
_TABLES = {"smiles_table": "smiles", "descriptors": "descriptors", "properties": "properties"}
_FLAGS = ("log", "or_zero", "measured")
_SHARED = {"batch": True, "row": "row", "column": "column"}
_RESULT_KEYS: dict[str, Callable[[str], Any]] = {
    "unit": str,
    "low": number,
    "high": number,
    "words": spelling.words,
}
_NAME = re.compile(r"`([^`]+)`|([^\W\d]\w*)")


def row_of(kind: str, name: str) -> str:
    """The prefix of a named row's fields. It holds wherever the row stands in the file."""
    return f"{kind}.{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}"


def rows(entries: Entries, kind: str) -> list[str]:
    every = dict.fromkeys(n.rpartition(".")[0] for n in entries.names if n.startswith(f"{kind}."))
    return [row for row in every if not entries[f"{row}.removed"]]


def blank_row(kind: str, label: str) -> dict[str, str]:
    return {f"p.{label}.kind": "range"} if kind == "p" else {f"o.{label}.aim": "maximize"}


def fields_of(data: Data) -> dict[str, str]:
    fields = {name: spell(value) for name in _NUMBERS if (value := _get(data, name)) is not None}
    fields |= {name: spell_all(_get(data, name)) for name in _LISTS}
    for name in _COMBINATIONS:
        fields[name] = "\n".join(map(spelling.spell_combination, listed(_get(data, name))))
    fields |= {f"learn:{name}": "on" for name in listed(data.get("learn_from"))}
    for name, keys in data.get("parameters", {}).items():
        fields |= {f"{row_of('p', name)}.{k}": text for k, text in _setting(name, keys).items()}
    aims, formulas = _aims(data)
    for name, (aim, target) in aims.items():
        keys = (data.get("outcomes") or {}).get(name) or {}
        own = {"name": name, "aim": aim, "target": target, **_given(keys, "unit", "low", "high")}
        own["words"] = spelling.spell_words(keys.get("words"))
        fields |= {f"{row_of('o', name)}.{key}": text for key, text in own.items()}
    return fields | {f"goal.{way}": "\n".join(formulas[way]) for way in _WAYS}


def _given(keys: Data, *names: str) -> dict[str, str]:
    return {name: spell(keys[name]) for name in names if keys.get(name) is not None}


def _setting(name: str, keys: Data) -> dict[str, str]:
    kind = "whole" if keys.get("type") == "int" else "range"
    fields = {"name": name, "kind": "choices" if keys.get("low") is None else kind}
    fields |= _given(keys, "low", "high", "step", "unit", "default")
    fields |= {flag: "on" for flag in _FLAGS if keys.get(flag)}
    fields |= {field: keys[key] for field, key in _TABLES.items() if isinstance(keys.get(key), str)}
    fields["shared"] = "batch" if keys.get("shared") is True else keys.get("shared") or ""
    choices = listed(keys.get("choices"))
    if isinstance(smiles := keys.get("smiles"), dict):
        choices = choices or list(smiles)
        fields["smiles"] = "\n".join(smiles.get(spell(choice)) or "-" for choice in choices)
    return fields | {"choices": spell_all(choices)}


def _aims(data: Data) -> tuple[dict[str, tuple[str, str]], dict[str, list[str]]]:
    """Each result's aim and target by its name, and the objectives that are no bare result."""
    goal = data.get("goal") or {}
    aims: dict[str, tuple[str, str]] = {}
    formulas: dict[str, list[str]] = {way: [] for way in _WAYS}
    for way in goal:
        for text in listed(goal[way]) if way in _WAYS else ():
            if name := _result_named(text, data):
                aims[name] = way, ""
            else:
                formulas[way].append(text)
        for text, target in (goal[way] or {}).items() if way == "target" else ():
            if name := _result_named(text, data):
                aims[name] = way, spell(target)
    others = {name: ("none", "") for name in data.get("outcomes") or {} if name not in aims}
    return aims | others, formulas


def _result_named(formula: str, data: Data) -> str | None:
    found = _NAME.fullmatch(formula.strip())
    name = found and (found[1] or found[2])
    return name if name and name not in data.get("parameters", {}) else None


def _get(data: Data, name: str) -> Any:
    section, _, key = name.rpartition(".")
    holder = data.get(section) if section else data
    return holder.get(key) if isinstance(holder, dict) else None


def _put(holder: Data, key: str, value: Any) -> None:
    """An empty value removes its key."""
    if value is None or value is False or value in ("", [], {}):
        holder.pop(key, None)
    else:
        holder[key] = value


class Edit:
    """`data` is the `base` with the typed fields applied, unless there are `faults` by field."""

    def __init__(self, base: Data, entries: Entries) -> None:
        self._base, self._entries = base, entries
        self.data = deepcopy(base)
        self.faults: dict[str, str] = {}
        self.data["parameters"] = self._parameters()
        self._results()
        for name in _NUMBERS:
            self._set(name, number)
        for name in _LISTS:
            self._set(name, items if name == "records" else lines)
        for name in _COMBINATIONS:
            self._set(name, self._combinations, name)
        if any(name.startswith("learn:") for name in entries.typed):
            ticked = [n for n in entries.names if n.startswith("learn:") and entries[n]]
            _put(self.data, "learn_from", [name.removeprefix("learn:") for name in ticked])

    def field_at(self, path: KeyPath) -> str:
        """The field that holds an entry of the file, or else the nearest part of the form."""
        kind = {"parameters": "p", "outcomes": "o"}.get(str(path[0]))
        if kind and len(path) > 1:
            for row, name in self._named(kind).items():
                if name == path[1]:
                    return f"{row}.{path[2] if len(path) > 2 else 'name'}"
        longest = (".".join(map(str, path[:end])) for end in (2, 1))
        known = (*_NUMBERS, *_LISTS, *_COMBINATIONS, *(f"goal.{way}" for way in _WAYS))
        return next((name for name in longest if name in known and self._entries[name]), "")

    def renamed(self, kind: str) -> dict[str, str | None]:
        """Each setting's or result's name now, by its name in the base. None if it is removed."""
        old = self._base.get("parameters", {}) if kind == "p" else _aims(self._base)[0]
        return {name: self._named(kind).get(row_of(kind, name)) for name in old}

    def _named(self, kind: str) -> dict[str, str]:
        return {row: self._entries[f"{row}.name"].strip() for row in rows(self._entries, kind)}

    @contextmanager
    def _reading(self, name: str) -> Iterator[str]:
        try:
            yield self._entries[name].strip()
        except InputError as error:
            self.faults[name] = str(error)

    def _set(self, name: str, read: Callable[..., Any], *more: Any) -> None:
        if name not in self._entries.typed:
            return
        section, _, key = name.rpartition(".")
        holder = self.data.get(section) or {} if section else self.data
        holder = {"name": holder} if isinstance(holder, str) else holder  # `strategy: sobol`
        with self._reading(name) as text:
            _put(holder, key, read(text, *more))
        if section:
            _put(self.data, section, holder)

    def _combinations(self, text: str, name: str) -> list[Any]:
        known = {spelling.spell_combination(one): one for one in listed(_get(self._base, name))}
        return [
            known[line] if line in known else spelling.combination(line, self.data["parameters"])
            for line in filter(None, map(str.strip, text.split("\n")))
        ]

    def _filled_rows(self, kind: str, noun: str, old: Mapping[str, Any]) -> dict[str, str]:
        """The rows' names, without the new rows in which nothing was typed."""
        named: dict[str, str] = {}
        kept = {row_of(kind, name) for name in old}
        for row, name in self._named(kind).items():
            typed = {n for n, t in self._entries.typed.items() if n.startswith(f"{row}.") and t}
            if name in named.values():
                self.faults[f"{row}.name"] = f"Another {noun} has this name. Give it its own."
            elif name:
                named[row] = name
            elif row in kept or typed - {f"{row}.kind", f"{row}.aim"}:
                self.faults[f"{row}.name"] = f"Give this {noun} a name."
        return named

    def _parameters(self) -> Data:
        old = self._base.get("parameters", {})
        before = {row_of("p", name): keys for name, keys in old.items()}
        named = self._filled_rows("p", "setting", old)
        if not named and not self.faults:
            self.faults["parameters"] = "Name at least one setting that you can vary."
        return {name: self._keys(row, deepcopy(before.get(row, {}))) for row, name in named.items()}

    def _keys(self, row: str, keys: Data) -> Data:
        entries, kind = self._entries, self._entries[f"{row}.kind"]
        is_anew = not keys or f"{row}.kind" in entries.typed

        def update(field: str, read: Callable[[str], Any], key: str = "") -> None:
            if is_anew or f"{row}.{field}" in entries.typed:
                with self._reading(f"{row}.{field}") as text:
                    _put(keys, key or field, read(text))

        definition = ParameterDefinition
        for key in definition.range_keys if kind == "choices" else definition.choice_keys:
            keys.pop(key, None)
        if kind == "choices":
            known = listed(keys.get("choices"))
            update(
                "choices", lambda text: [spelling.value(line, known) for line in items(text, known)]
            )
            for field, key in _TABLES.items():
                if entries[f"{row}.{field}"] or not isinstance(keys.get(key), dict):
                    update(field, str, key)
            self._smiles(row, keys)
            if not keys.keys() & {"choices", *_TABLES.values()}:
                self.faults.setdefault(f"{row}.choices", "List the choices, one on each line.")
        else:
            for field in ("low", "high", "step"):
                update(field, number)
            update("kind", lambda kind: "int" if kind == "whole" else None, "type")
            update("log", bool)
            update("or_zero", bool)
            for field, end in (("low", "lowest"), ("high", "highest")):
                if field not in keys:
                    self.faults.setdefault(f"{row}.{field}", f"Give the {end} value.")
        update("unit", str)
        update("shared", _SHARED.get)
        update("measured", bool)
        if is_anew or f"{row}.default" in entries.typed:
            keys.pop("default", None)
            with self._reading(f"{row}.default") as text:
                if text:  # Unlike the others, it may be false or null.
                    keys["default"] = spelling.value(text, listed(keys.get("choices")))
        return keys

    def _smiles(self, row: str, keys: Data) -> None:
        """A line for each choice, in their order."""
        if not self._entries.typed.keys() & {f"{row}.smiles", f"{row}.choices", f"{row}.kind"}:
            return
        names = list(map(spell, listed(keys.get("choices"))))
        structures = self._entries[f"{row}.smiles"].split()
        if not structures:
            if isinstance(keys.get("smiles"), dict):
                del keys["smiles"]
        elif self._entries[f"{row}.smiles_table"]:
            self.faults[f"{row}.smiles"] = "Type the SMILES or take them from a table, not both."
        elif len(names) != len(structures):
            self.faults[f"{row}.smiles"] = (
                f"There are {len(names)} choices and {len(structures)} SMILES. Give one for each "
                "choice, in their order, or - for a choice that has none."
            )
        else:
            pairs = zip(names, structures, strict=True)
            keys["smiles"] = {name: None if text == "-" else text for name, text in pairs}

    def _results(self) -> None:
        entries, declared = self._entries, self._base.get("outcomes") or {}
        aims = _aims(self._base)[0]
        before = {row_of("o", name): name for name in aims}
        named, outcomes = self._filled_rows("o", "result", aims), {}
        for row, name in named.items():
            keys = deepcopy(declared.get(before.get(row)))
            for field, read in _RESULT_KEYS.items():
                if f"{row}.{field}" in entries.typed:
                    with self._reading(f"{row}.{field}") as text:
                        _put(keys := keys or {}, field, read(text))
            if keys or before.get(row) in declared:
                outcomes[name] = keys
        typed = [name for name in entries.typed if name.startswith(("o.", "goal.m"))]
        if typed or "goal" not in self._base:
            self.data["goal"] = self._goal(named)
        if typed:
            order = [name for name in declared if name in outcomes]
            _put(self.data, "outcomes", {name: outcomes[name] for name in (*order, *outcomes)})

    def _goal(self, named: dict[str, str]) -> Data:
        old, entries = self._base.get("goal") or {}, self._entries
        spelt = {
            _result_named(text, self._base): text
            for text in (*(t for w in _WAYS for t in listed(old.get(w))), *old.get("target", {}))
        }
        new: Data = {way: lines(entries[f"goal.{way}"]) for way in _WAYS}
        targets = (old.get("target") or {}).items()
        new["target"] = {text: y for text, y in targets if not _result_named(text, self._base)}
        for row, name in reversed(named.items()):
            aim, text = entries[f"{row}.aim"], spelt.get(name) or in_formula(name)
            if aim in _WAYS:
                new[aim].insert(0, text)
            elif aim == "target":
                with self._reading(f"{row}.target") as target:
                    if not target:
                        raise InputError("Give the value to come near.")
                    new["target"] = {text: number(target), **new["target"]}
        if not any(new.values()) and not self.faults:
            self.faults["results"] = "Name a result to maximise, minimise or bring near a value."
        goal = deepcopy(old)
        for way in _WAYS:
            if sorted(new[way]) != sorted(listed(old.get(way))):
                _put(goal, way, new[way][0] if len(new[way]) == 1 else new[way])
        _put(goal, "target", new["target"])
        return goal
