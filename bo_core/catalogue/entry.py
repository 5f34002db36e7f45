"""How a strategy describes itself."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from bo_core import checks
from bo_core.errors import InputError, KeyPath

AUTO = "auto"
_ALIASES = {"ucb": "lcb"}


@dataclass(frozen=True)
class Option:
    """A setting of a strategy. Its type is that of its default; one of `auto` takes a number."""

    default: Any
    description: str
    choices: tuple[str, ...] = ()
    low: float = 0
    high: float = 1e6

    def parse(self, value: object, path: KeyPath) -> Any:
        if self.choices:
            if isinstance(value, str) and value not in self.choices:
                value = _ALIASES.get(value, value)
            return checks.one_of(value, self.choices, path)
        if isinstance(self.default, bool):
            return checks.flag(value, path)
        if self.default == AUTO and value == AUTO:
            return AUTO
        read = checks.integer if isinstance(self.default, int) else checks.number
        return read(value, path, self.low, self.high)


@dataclass(frozen=True)
class Entry:
    """`path` is `module:function`. `refuses` maps a feature of a problem to the reason."""

    name: str
    path: str
    summary: str
    advice: str = ""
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

    def model_section(self, given: object) -> object:
        """The campaign's `model` section, with the preset that the option `prior` names."""
        prior = self.options.get("prior", "default")
        if self.entry.options.get("prior") is not PRIOR or prior == "default":
            return given
        section = checks.mapping(given or {}, ("model",), "{inference: map}")
        if "priors" in section:
            raise InputError(
                "The priors are set both here and under `model`. Remove one.", ("strategy", "prior")
            )
        return {**section, "priors": prior}


PRIOR = Option(
    "default",
    "The prior on θ: default, or the paper's Gamma(1, 6) read as ats-rate or ats-scale.",
    choices=("default", "ats-rate", "ats-scale"),
)
