"""The files that tell a campaign what is known beforehand: its sources, and tables of choices.

What is read from them is copied into the ledger with the revision. A file that has changed makes a
new revision, and for one that has gone the last copy stands in.
"""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from bo_campaign.config.document import read_document
from bo_campaign.config.sections import VERBATIM, Config, parse_config
from bo_campaign.errors import CampaignError, LedgerDamaged
from bo_campaign.folder import ledger_of
from bo_campaign.ledger.reader import Ledger
from bo_campaign.remedies import Mend
from bo_campaign.sheets.layout import Layout
from bo_campaign.sheets.related import read_source
from bo_campaign.sheets.side_tables import SideTable
from bo_campaign.tables.names import same_unit
from bo_core.errors import InputError, KeyPath
from bo_core.messages import Message
from bo_core.problem.definitions import ParameterDefinition
from bo_core.problem.exact import by_property
from bo_core.problem.goal import Goal
from bo_core.problem.sources import MIN_SOURCE_RESULTS, STATUS_COLUMNS
from bo_core.problem.space import Space
from bo_core.records import Scalar, as_scalar
from bo_core.status import Status

CAMPAIGN_SUFFIXES = (".yaml", ".yml")

SIDE_TABLES: dict[str, Callable[[Path, str, list[Scalar]], Mapping[str, Any]]] = {
    "descriptors": lambda *table: SideTable(*table).numbers(),
    "smiles": lambda path, name, choices: SideTable(path, name, choices, ["smiles"]).texts(
        "smiles"
    ),
    "properties": lambda *table: by_property(SideTable(*table).numbers()),
}
"""A parameter's keys that may name a file, and how that becomes the key's mapping."""


def table_files(keys: ParameterDefinition) -> dict[str, str]:
    """The files that a parameter names, by their keys."""
    return {key: file for key in SIDE_TABLES if isinstance(file := getattr(keys, key), str)}


class Knowledge:
    """Reads those files for the campaign file at `path`, when they are first needed.

    `copies` holds what was read, as JSON by key. `gone` names the files for which a copy stood in.
    """

    def __init__(self, config: Config, path: Path) -> None:
        self._config, self._path = config, path
        self.copies: dict[str, str] = {}
        self.gone: list[str] = []

    @cached_property
    def parameters(self) -> dict[str, ParameterDefinition]:
        """The `parameters` section, with a mapping in place of each file's name."""
        return self.with_tables(*SIDE_TABLES)

    def with_tables(self, *wanted: str) -> dict[str, ParameterDefinition]:
        """As `parameters`, but only the files under these keys are read."""
        section = dict(self._config.parameters)
        for name, keys in self._config.parameters.items():
            for key, file in table_files(keys).items():
                if key in wanted:
                    choices = [as_scalar(choice) for choice in keys.choices]
                    read = partial(SIDE_TABLES[key], self._resolve(file), name, choices)
                    rows = self._copied(f"{key} of {name}", file, ("parameters", name, key), read)
                    section[name] = section[name].model_copy(update={key: rows})
        return section

    def sources(self, layout: Layout) -> dict[str, list[dict[str, Any]]]:
        """The rows of each entry of `learn_from`."""
        found: dict[str, list[dict[str, Any]]] = {}
        paths = [self._resolve(name).resolve() for name in self._config.learn_from]
        for index, (name, path) in enumerate(zip(self._config.learn_from, paths, strict=True)):
            place = ("learn_from", index)
            if path == self._path:
                raise InputError("A campaign cannot learn from itself. Remove this.", place)
            if path in paths[:index]:
                raise InputError(f"{name} is listed twice. Remove one.", place)
            if path.suffix.lower() in CAMPAIGN_SUFFIXES:
                read = partial(_read_campaign, layout, path)
                found[name] = self._copied("source", name, place, read, ledger_of(path))
                found[name] = self._unless_emptied(name, found[name])
            else:
                read = partial(self._read_table, layout, name)
                found[name] = self._copied("source", name, place, read)
        return found

    def _unless_emptied(self, name: str, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """An undo in the source must not lock this campaign, so its last copy then serves."""
        key = f"source: {name}"
        completed = sum(row[STATUS_COLUMNS[0]] == Status.COMPLETED for row in rows)
        if completed >= MIN_SOURCE_RESULTS or not (copy := Ledger(ledger_of(self._path)).copy(key)):
            return rows
        self.gone.append(name)
        self.copies[key] = copy
        return json.loads(copy)

    def _read_table(self, layout: Layout, name: str) -> list[dict[str, Any]]:
        """Reading cells is slow, so the copy serves while table and campaign are as before."""
        path, key = self._resolve(name), f"digest of source: {name}"
        with suppress(OSError), path.open("rb") as file:  # `read_source` explains such errors.
            digest = hashlib.file_digest(file, "sha256") if path.is_file() else hashlib.sha256()
            digest.update(repr((self._config, self.parameters)).encode())
            self.copies[key] = json.dumps(digest.hexdigest())
            ledger = Ledger(ledger_of(self._path))
            with ledger.snapshot():
                if ledger.copy(key) == self.copies[key]:
                    return json.loads(ledger.copy(f"source: {name}") or "[]")
        return read_source(layout, path)

    def _resolve(self, name: str) -> Path:
        return self._path.parent / os.path.expanduser(name)

    def _copied(
        self, role: str, name: str, place: KeyPath, read: Callable[[], Any], *needed: Path
    ) -> Any:
        """What `read` gives or, if the file or another that is `needed` has gone, its copy."""
        key = f"{role}: {name}"
        is_there = all(map(os.path.exists, (self._resolve(name), *needed)))
        if not is_there and (copy := Ledger(ledger_of(self._path)).copy(key)):
            self.gone.append(name)
        else:
            try:
                copy = json.dumps(read(), separators=(",", ":"))
            except (InputError, CampaignError) as error:
                if isinstance(error, LedgerDamaged) and error.path == ledger_of(self._path):
                    raise
                raise InputError(str(error), place) from None
        self.copies[key] = copy
        return json.loads(copy)


def recorded_goal(config: Config, ledger: Ledger) -> Goal:
    """The goal of the ledger's newest revision, whose `config` this is. It reads no other file."""
    section = dict(config.parameters)
    for name, keys in config.parameters.items():
        if file := table_files(keys).get("properties"):
            copy = ledger.copy(f"properties of {name}: {file}")
            section[name] = keys.model_copy(update={"properties": json.loads(copy or "null")})
    return Goal(config.goal, section, config.outcomes)


def without_tables(section: Mapping[str, ParameterDefinition], space: Space) -> dict[str, Any]:
    """A plain `parameters` section that gives the same values, but needs no files and no RDKit."""
    bare = {}
    for name, parameter in space.parameters.items():
        keys = bare[name] = {k: v for k, v in section[name].given().items() if k not in SIDE_TABLES}
        if parameter.choices:
            keys |= {"choices": list(parameter.choices), "ordered": parameter.ordered}
    return bare


def _read_campaign(layout: Layout, path: Path) -> list[dict[str, Any]]:
    """Its own results, not its sources'. Nothing of it is changed, and it may be running."""
    document = read_document(path, VERBATIM)
    try:
        config = parse_config(document.data, path.stem)
    except InputError as error:
        raise document.locate(error) from None
    for name, unit in layout.unit_of.items():
        theirs = config.parameters[name].unit if name in config.parameters else None
        if name in layout.parameters and theirs and not same_unit(theirs, unit):
            raise InputError(
                Message(
                    f"{path} has {name} in {theirs}, but here it is in {unit}. ",
                    Mend.EXPORT_TRIALS,
                    ", convert them, and learn from that table.",
                )
            )
    trials = Ledger(ledger_of(path), document.data).results()
    return [t.params | dict(t.result.outcomes) | {STATUS_COLUMNS[0]: t.status} for t in trials]
