"""Every strategy by name, with its options and what it can do. Loads without torch."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from bo_core import checks
from bo_core.errors import InputError, KeyPath


@dataclass(frozen=True)
class Option:
    """A setting of a strategy. Its type is that of its default."""

    default: Any
    description: str
    choices: tuple[str, ...] = ()
    low: float = 0
    high: float = 1e6

    def parse(self, value: object, path: KeyPath) -> Any:
        if self.choices:
            return checks.one_of(value, self.choices, path)
        if isinstance(self.default, bool):
            return checks.flag(value, path)
        read = checks.integer if isinstance(self.default, int) else checks.number
        return read(value, path, self.low, self.high)


@dataclass(frozen=True)
class Entry:
    """`path` is `module:function`. `refuses` maps a feature of a problem to the reason."""

    name: str
    path: str
    summary: str
    advice: str
    options: Mapping[str, Option] = field(default_factory=dict)
    uses_model: bool = True
    asynchronous: bool = True
    sizes_batch: bool = False
    refuses: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Strategy:
    """A catalogue entry with the value of each of its options."""

    entry: Entry
    options: dict[str, Any]

    @property
    def name(self) -> str:
        return self.entry.name

    @property
    def asynchronous(self) -> bool:
        return self.entry.asynchronous

    @property
    def sizes_batch(self) -> bool:
        return self.entry.sizes_batch

    def load(self) -> Callable[..., Any]:
        module, function = self.entry.path.split(":")
        return getattr(import_module(module), function)


_ENTRIES = [
    Entry(
        "auto",
        "bo_core.strategies.auto:propose",
        "Noisy expected improvement over fantasies, or hypervolume improvement.",
        "The default: pick it unless you have a reason not to.",
    ),
    Entry(
        "sobol",
        "bo_core.strategies.design:space_filling",
        "Space-filling points, without a model.",
        "To screen a space, or as a baseline.",
        uses_model=False,
    ),
    Entry(
        "random",
        "bo_core.strategies.design:at_random",
        "Uniform random points, without a model.",
        "As a baseline.",
        uses_model=False,
    ),
]
STRATEGIES = {entry.name: entry for entry in _ENTRIES}


def parse_strategy(definition: object, features: set[str]) -> Strategy:
    """The strategy that a campaign names, refused if it cannot serve one of its `features`."""
    path: KeyPath = ("strategy",)
    if isinstance(definition, str):
        definition = {"name": definition}
    given = dict(checks.mapping(definition or {}, path, "{name: auto}"))
    entry = STRATEGIES[checks.one_of(given.pop("name", "auto"), STRATEGIES, (*path, "name"))]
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
    return Strategy(entry, options)
