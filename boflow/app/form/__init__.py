"""The set-up form: a campaign file's data as fields, and the typed fields laid over that data.

What the form has no field for, and what was not typed over, stays as the file has it.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any

from bo_core.errors import KeyPath
from boflow.app.drafts import Entries
from boflow.app.form import mixture, results, settings, spelling
from boflow.app.form.fields import Data, Reading, new_row, put, row_of, rows
from boflow.app.form.settings import choices_of
from boflow.app.form.spelling import items, listed, number, spell, spell_all

__all__ = ["Edit", "blank_row", "choices_of", "fields_of", "new_row", "row_of", "rows"]

_NUMBERS = (
    "strategy.batch_size",
    "replicates",
    "plate.rows",
    "plate.columns",
    "budget.trials",
    "budget.batches",
    "stop.target",
    "stop.expected_gain",
)
_COMBINATIONS = ("forbidden", "controls", "plate.controls")
_NO_BLOCKS = "nothing"


def blank_row(row: str) -> dict[str, str]:
    return {f"{row}.kind": "range"} if row.startswith("p.") else {f"{row}.aim": "maximize"}


def fields_of(data: Data) -> dict[str, str]:
    fields = {name: spell(value) for name in _NUMBERS if (value := _get(data, name)) is not None}
    fields["records"] = spell_all(data.get("records"))
    fields["blocks"] = _NO_BLOCKS if data.get("blocks") == [] else spell_all(data.get("blocks"))
    if confidence := _get(data, "goal.confidence"):
        fields["goal.confidence"] = spell(round(100 * confidence, 10))
    for name in _COMBINATIONS:
        fields[name] = "\n".join(map(spelling.spell_combination, listed(_get(data, name))))
    fields |= {f"learn:{name}": "on" for name in listed(data.get("learn_from"))}
    fields |= settings.fields_of(data.get("parameters", {}), mixture.find(data).parts)
    return fields | mixture.fields_of(data) | results.fields_of(data)


def _get(data: Data, name: str) -> Any:
    section, _, key = name.rpartition(".")
    holder = data.get(section) if section else data
    return holder.get(key) if isinstance(holder, dict) else None


class Edit:
    """`data` is the `base` with the typed fields applied, unless there are `faults` by field."""

    def __init__(self, base: Data, entries: Entries) -> None:
        self._base, self._entries, self._reading = base, entries, Reading(entries)
        self.data, self.faults = deepcopy(base), self._reading.faults
        self.data["parameters"] = settings.parameters(self._reading, base.get("parameters", {}))
        results.apply(self._reading, base, self.data)
        mixture.apply(self._reading, base, self.data)
        for name in _NUMBERS:
            self._set(name, number)
        self._set("goal.confidence", spelling.share)
        self._set("records", items)
        self._set("blocks", items)
        if entries["blocks"].strip().casefold() == _NO_BLOCKS:
            self.data["blocks"] = []
        for name in _COMBINATIONS:
            self._set(name, partial(self._combinations, name))
        if "plate" in self.data.keys() - base.keys() and "strategy.batch_size" not in entries.typed:
            self._write("strategy.batch_size", None)  # A new plate is meant to be filled.
        if self._reading.is_typed("learn:"):
            ticked = [n for n in entries.names if n.startswith("learn:") and entries[n]]
            put(self.data, "learn_from", [name.removeprefix("learn:") for name in ticked])

    def field_at(self, path: KeyPath) -> str:
        """The field that holds an entry of the file, or else the nearest part of the form."""
        kind = {"parameters": "p", "outcomes": "o"}.get(str(path[0]))
        if kind and len(path) > 1:
            for row, name in self._reading.named(kind).items():
                if name == path[1]:
                    return f"{row}.{path[2] if len(path) > 2 else 'name'}"
        longest = [".".join(map(str, path[:end])) for end in (2, 1)]
        longest += ["mixture.total"] if path[0] == "constraints" else []
        return next((name for name in longest if name != "name" and self._entries[name]), "")

    def renamed(self, kind: str) -> dict[str, str | None]:
        """Each setting's or result's name now, by its name in the base. None if it is removed."""
        old = self._base.get("parameters", {}) if kind == "p" else results.aims(self._base)[0]
        named = self._reading.named(kind)
        return {name: named.get(row_of(kind, name)) for name in old}

    def _set(self, name: str, read: Callable[[str], Any]) -> None:
        if name in self._entries.typed:
            self._write(name, self._reading.value(name, read))

    def _write(self, name: str, value: Any) -> None:
        section, _, key = name.rpartition(".")
        holder = self.data.get(section) or {} if section else self.data
        if isinstance(holder, str) and value is None:
            return
        holder = {"name": holder} if isinstance(holder, str) else holder  # `strategy: sobol`
        put(holder, key, value)
        if section:
            put(self.data, section, holder)

    def _combinations(self, name: str, text: str) -> list[Any]:
        known = {spelling.spell_combination(one): one for one in listed(_get(self._base, name))}
        return [
            known[line] if line in known else spelling.combination(line, self.data["parameters"])
            for line in filter(None, map(str.strip, text.split("\n")))
        ]
