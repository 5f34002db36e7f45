"""The rows of results, `o.ROW.KEY`, and the goal that their aims and limits make."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from copy import deepcopy
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from bo_core.errors import InputError
from boflow.api.starting import fold, in_formula
from boflow.app.form import spelling
from boflow.app.form.fields import (
    NAME,
    NUMBER,
    Data,
    Reading,
    given,
    in_old_order,
    names_in,
    put,
    row_of,
)
from boflow.app.form.spelling import lines, listed, number, spell, spell_all

WAYS = ("maximize", "minimize")
FORMULAS = tuple(f"goal.{key}" for key in (*WAYS, "subject_to"))

_LIMIT = re.compile(rf"({NAME})\s*(>=|<=|==)\s*({NUMBER})")
_ENDS = {">=": "least", "<=": "most"}
_KEYS: dict[str, Callable[[str], Any]] = {
    "unit": str,
    "low": number,
    "high": number,
    "words": spelling.words,
    "when": spelling.verdicts,
    "formula": str,
}
_KEYS_OF_KIND = {"formula": ("unit", "formula"), "pass_fail": ("words", "when")}


@dataclass
class Aim:
    """What the goal says of one result. `limits` has each one's value and text, by its field."""

    way: str = "none"
    text: str = ""
    target: str = ""
    limits: dict[str, tuple[float, str]] = field(default_factory=dict)


def aims(data: Data) -> tuple[dict[str, Aim], dict[str, list[str]]]:
    """Of every result by its name, and by the goal's keys the formulas that no row can hold."""
    goal, declared = data.get("goal") or {}, data.get("outcomes") or {}
    found: dict[str, Aim] = {}
    rest: dict[str, list[str]] = {key: [] for key in (*WAYS, "target", "subject_to")}

    def results_in(text: str) -> list[str]:
        return [name for name in names_in(text) if name not in data.get("parameters", {})]

    for way in (way for way in goal if way in (*WAYS, "target")):
        for text in list(goal[way] or ()) if way == "target" else listed(goal[way]):
            if re.fullmatch(NAME, text.strip()) and results_in(text):
                target = spell(goal[way][text]) if way == "target" else ""
                found[results_in(text)[0]] = Aim(way, text, target)
            else:
                rest[way].append(text)
    for text in listed(goal.get("subject_to")):
        limit, key = _LIMIT.fullmatch(text), None
        if limit and (names := results_in(limit[1])):
            is_verdict = (declared.get(names[0]) or {}).get("type") == "pass_fail"
            key = _ENDS.get(limit[2]) if not is_verdict else None
            key = "passes" if is_verdict and limit[2] == "==" and float(limit[3]) == 1 else key
        if limit and key and key not in (limits := found.setdefault(names[0], Aim()).limits):
            limits[key] = float(limit[3]), text
        else:
            rest["subject_to"].append(text)
    computed = [(keys or {}).get("formula") or "" for keys in declared.values()]
    used = [name for texts in (*rest.values(), computed) for t in texts for name in results_in(t)]
    return found | {name: Aim() for name in (*declared, *used) if name not in found}, rest


def fields_of(data: Data) -> dict[str, str]:
    found, rest = aims(data)
    fields = {name: spell_all(rest[name.partition(".")[2]]) for name in FORMULAS}
    for name, aim in found.items():
        keys = (data.get("outcomes") or {}).get(name) or {}
        kind = "formula" if keys.get("formula") else keys.get("type") or "number"
        own = {"name": name, "kind": "" if kind == "number" else kind, "aim": aim.way}
        own |= {"target": aim.target, **given(keys, "unit", "low", "high", "formula")}
        own |= {key: "on" if key == "passes" else spell(x) for key, (x, _) in aim.limits.items()}
        own |= {key: spelling.spell_words(keys.get(key)) for key in ("words", "when")}
        fields |= {f"{row_of('o', name)}.{key}": text for key, text in own.items()}
    return fields


def apply(reading: Reading, base: Data, data: Data) -> None:
    """Give `data`, whose parameters are in place, its goal and its outcomes."""
    declared, old = base.get("outcomes") or {}, aims(base)[0]
    before = {row_of("o", name): name for name in old}
    named, outcomes = reading.filled_rows("o", "result", old), {}
    if not reading.is_typed("o.", *FORMULAS) and "goal" in base:
        return
    for row, name in named.items():
        keys = _keys(reading, row, deepcopy(declared.get(before.get(row))))
        if keys or before.get(row) in declared:
            outcomes[name] = keys
    put(data, "outcomes", {name: outcomes[name] for name in in_old_order([*outcomes], [*declared])})
    data["goal"] = _goal(reading, base, named)
    _check_names(reading, named, [*named.values(), *data["parameters"]])


def _keys(reading: Reading, row: str, keys: Data | None) -> Data | None:
    entries, kind = reading.entries, reading.entries[f"{row}.kind"]
    is_anew = f"{row}.kind" in entries.typed
    if not is_anew and not any(f"{row}.{key}" in entries.typed for key in _KEYS):
        return keys
    keys = keys or {}
    if is_anew:
        put(keys, "type", kind in ("pass_fail", "grade") and kind)
    for key, read in _KEYS.items():
        if key not in _KEYS_OF_KIND.get(kind, _KEYS.keys() - {"formula"}):
            keys.pop(key, None)
        elif is_anew or f"{row}.{key}" in entries.typed:
            put(keys, key, reading.value(f"{row}.{key}", read))
    if kind == "formula" and "formula" not in keys:
        reading.faults[f"{row}.formula"] = "Give the formula, such as 0.04 * oil."
    return keys


def _goal(reading: Reading, base: Data, named: dict[str, str]) -> Data:
    old, (known, rest), entries = base.get("goal") or {}, aims(base), reading.entries
    new: Data = {way: [] for way in (*WAYS, "subject_to")}
    targets = {}
    for row, name in named.items():
        way, aim = entries[f"{row}.aim"], known.get(name, Aim())
        if way in WAYS:
            new[way].append(aim.text or in_formula(name))
        elif way == "target":
            with reading.field(f"{row}.target") as target:
                if not target:
                    raise InputError("Give the value to come near.")
                targets[aim.text or in_formula(name)] = number(target)
        new["subject_to"] += _limits(reading, row, name, aim)
    goal = deepcopy(old)
    for key in new:
        texts = in_old_order([*new[key], *lines(entries[f"goal.{key}"])], listed(old.get(key)))
        if texts != listed(old.get(key)):
            put(goal, key, texts[0] if len(texts) == 1 and key in WAYS else texts)
    put(goal, "target", targets | {text: old["target"][text] for text in rest["target"]})
    if not goal.keys() - {"confidence"} and not reading.faults:
        reading.faults["results"] = "Give a result an aim, or a limit that it must meet."
    return goal


def _limits(reading: Reading, row: str, name: str, aim: Aim) -> list[str]:
    if reading.entries[f"{row}.kind"] == "pass_fail":
        wanted = [("passes", "==", 1 if reading.entries[f"{row}.passes"] else None)]
    else:
        wanted = [(key, sign, reading.value(f"{row}.{key}", number)) for sign, key in _ENDS.items()]
    return [
        aim.limits[key][1]
        if key in aim.limits and aim.limits[key][0] == value
        else f"{in_formula(name)} {sign} {spell(value)}"
        for key, sign, value in wanted
        if value is not None
    ]


def _check_names(reading: Reading, named: dict[str, str], known: Collection[str]) -> None:
    """A near miss in a formula would become a new result. One that nothing names is idle."""
    entries, by_fold = reading.entries, {fold(name): name for name in known}
    used = set()
    for place in (*FORMULAS, *(f"{row}.formula" for row in named)):
        used |= (names := set(names_in(entries[place])))
        for name in names.difference(known) if place in entries.typed else ():
            if close := get_close_matches(fold(name), by_fold, 1, 0.85):
                reading.faults[place] = (
                    f"There is no '{name}'. Did you mean '{by_fold[close[0]]}'? If not, add it as "
                    "a result."
                )
    gates = {name for row in named for name in re.split(r"\s*[=;]\s*", entries[f"{row}.when"])}
    for row, name in named.items():
        is_idle = entries[f"{row}.aim"] == "none" and not _limits(reading, row, name, Aim())
        is_new = f"{row}.aim" in entries.typed and f"{row}.aim" not in entries.recorded
        if is_idle and is_new and name not in used | gates and not reading.faults:
            key = "passes" if entries[f"{row}.kind"] == "pass_fail" else "most"
            reading.faults[f"{row}.{key}"] = f"Give {name} a limit, or another aim."
