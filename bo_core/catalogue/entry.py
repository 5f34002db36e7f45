"""How a strategy describes itself."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, StrictBool, create_model

from bo_core import checks
from bo_core.errors import InputError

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

    @property
    def annotation(self) -> Any:
        """The type of its values, for pydantic."""
        if self.choices:
            aliases = [alias for alias, name in _ALIASES.items() if name in self.choices]
            return Annotated[Literal[(*self.choices, *aliases)], AfterValidator(self._unaliased)]
        if isinstance(self.default, bool):
            return StrictBool
        kind = checks.Integer if isinstance(self.default, int) else checks.Number
        bounded: Any = Annotated[kind, Field(ge=self.low, le=self.high)]
        if self.default != AUTO:
            return bounded
        wanted = f"auto, or a number from {self.low:g} to {self.high:g}"
        return Annotated[Literal["auto"] | bounded, checks.expecting(wanted)]

    def _unaliased(self, choice: str) -> str:
        return choice if choice in self.choices else _ALIASES[choice]


@dataclass(frozen=True)
class Entry:
    """A strategy's description, which is all that is known of it until it is first used.

    `path` is `module:function`. `refuses` maps a feature of a problem to the reason.
    """

    name: str
    path: str
    summary: str
    advice: str = ""
    options: Mapping[str, Option] = field(default_factory=dict)
    uses_model: bool = True
    asynchronous: bool = True
    sizes_batch: bool = False
    refuses: Mapping[str, str] = field(default_factory=dict)

    def options_model(self) -> type[checks.Definition]:
        """The pydantic model of its options. Their keys are aliases, so any text will do."""
        fields: dict[str, Any] = {
            f"option_{key}": (o.annotation, Field(o.default, alias=key, description=o.description))
            for key, o in self.options.items()
        }
        return create_model(self.name, __base__=checks.Definition, **fields)


@dataclass(frozen=True)
class Strategy:
    """A catalogue entry with the values of its options, and whether it asks for `repeats`."""

    entry: Entry
    options: dict[str, Any]
    repeats: bool = False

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
        section = (
            given.given()
            if isinstance(given, checks.Definition)
            else checks.parse(dict, given, ("model",))
        )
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
