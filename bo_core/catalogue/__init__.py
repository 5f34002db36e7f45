"""Every strategy by name, with its options and what it can do. Loads without torch."""

from __future__ import annotations

from pydantic import StrictBool

from bo_core import checks
from bo_core.catalogue import external
from bo_core.catalogue.builtin import STRATEGIES
from bo_core.catalogue.entry import Entry, Option, Strategy
from bo_core.errors import InputError, KeyPath, suggest

__all__ = ["STRATEGIES", "Entry", "Option", "Strategy", "parse_strategy"]


def parse_strategy(definition: object, features: set[str]) -> Strategy:
    """The strategy that a campaign names, refused if it cannot serve one of its `features`."""
    path: KeyPath = ("strategy",)
    if isinstance(definition, str):
        definition = {"name": definition}
    given = checks.parse(dict, definition or {}, path)
    entry = _find(given.get("name", "auto"), (*path, "name"))
    checks.known_keys(given, ["name", "batch_size", "initial", "repeats", *entry.options], path)
    for feature in sorted(features & set(entry.refuses)):
        raise InputError(
            f"'{entry.name}' does not work with {feature}: {entry.refuses[feature]}. Use 'auto'.",
            (*path, "name"),
        )
    own = {key: value for key, value in given.items() if key in entry.options}
    checked = checks.parse(entry.options_model(), own, path)
    options = {key: getattr(checked, f"option_{key}") for key in entry.options}
    if options.get("incremental") is True and options.get("joint") is True:
        raise InputError(
            "The incremental form adds one point at a time. Remove `joint` or `incremental`.",
            (*path, "joint"),
        )
    repeats = given.get("repeats")
    if repeats is None:
        repeats = entry.name == "auto"
    return Strategy(entry, options, checks.parse(StrictBool, repeats, (*path, "repeats")))


def _find(name: object, path: KeyPath) -> Entry:
    if isinstance(name, str) and name in STRATEGIES:
        return STRATEGIES[name]
    if checks.is_import_path(name):
        return external.imported(str(name), str(name), path)
    installed = external.installed()
    if not isinstance(name, str) or name not in installed:
        mend = suggest(name, [*STRATEGIES, *installed])
        raise InputError(f"{checks.shown(name)} is not known. {mend}", path)
    return external.imported(name, installed[name], path)
