"""Strategies from other packages: by entry point, or by import path."""

from __future__ import annotations

import inspect
from dataclasses import replace
from importlib import import_module
from importlib.metadata import entry_points

from bo_core.catalogue.entry import Entry
from bo_core.checks import is_import_path
from bo_core.errors import InputError, KeyPath

GROUP = "boflow.strategies"


def installed() -> dict[str, str]:
    """Name → import path of the strategies that packages declare. Imports none of them."""
    return {point.name: point.value for point in entry_points(group=GROUP)}


def imported(name: str, target: str, path: KeyPath) -> Entry:
    """The entry that `target` names, or one made for the function that it names."""
    module, _, attribute = target.partition(":")
    try:
        found = getattr(import_module(module), attribute)
    except Exception as error:
        raise InputError(
            f"The strategy {target} cannot be imported ({type(error).__name__}: {error}). "
            "Install its package, or put its folder on PYTHONPATH.",
            path,
        ) from error
    if isinstance(found, Entry) and is_import_path(found.path):
        return replace(found, name=name)
    if not callable(found):
        raise InputError(
            f"{target} is no strategy. Name a function of (context, count), "
            "or an Entry whose path is `module:function`.",
            path,
        )
    summary = (inspect.getdoc(found) or "").partition("\n")[0]
    return Entry(name, target, summary, options=getattr(found, "options", {}))
