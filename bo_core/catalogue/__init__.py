"""Every strategy by name, with its options and what it can do. Loads without torch."""

from __future__ import annotations

from bo_core import checks
from bo_core.catalogue import external
from bo_core.catalogue.builtin import STRATEGIES
from bo_core.catalogue.entry import Entry, Option, Strategy
from bo_core.errors import InputError, KeyPath

__all__ = ["STRATEGIES", "Entry", "Option", "Strategy", "parse_strategy"]


def parse_strategy(definition: object, features: set[str]) -> Strategy:
    """The strategy that a campaign names, refused if it cannot serve one of its `features`."""
    path: KeyPath = ("strategy",)
    if isinstance(definition, str):
        definition = {"name": definition}
    given = dict(checks.mapping(definition or {}, path, "{name: auto}"))
    entry = _find(given.pop("name", "auto"), (*path, "name"))
    checks.known_keys(given, ["name", "batch_size", "initial", *entry.options], path)
    for feature in sorted(features & set(entry.refuses)):
        raise InputError(
            f"'{entry.name}' does not work with {feature}: {entry.refuses[feature]}. Use 'auto'.",
            (*path, "name"),
        )
    options = {
        key: option.parse(given[key], (*path, key)) if key in given else option.default
        for key, option in entry.options.items()
    }
    if options.get("incremental") is True and options.get("joint") is True:
        raise InputError(
            "The incremental form adds one point at a time. Remove `joint` or `incremental`.",
            (*path, "joint"),
        )
    return Strategy(entry, options)


def _find(name: object, path: KeyPath) -> Entry:
    if isinstance(name, str) and name in STRATEGIES:
        return STRATEGIES[name]
    if external.is_import_path(name):
        return external.imported(str(name), str(name), path)
    installed = external.installed()
    known = checks.one_of(name, [*STRATEGIES, *installed], path)
    return external.imported(known, installed[known], path)
