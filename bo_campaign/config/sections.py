"""The keys of the campaign file. What lies inside the core's sections is the core's to check."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from bo_core.errors import InputError, suggest

MAX_BATCH_SIZE = 1536
MIN_DEFAULT_BATCH_SIZE = 4
VERBATIM = (("name",), ("inbox",), ("objective", "command"), ("objective", "pool"))

_UNITS = {
    "ms": 0.001,
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
    **dict.fromkeys(("w", "week", "weeks"), 604800),
}
_SPAN = re.compile(r"(\d+(?:\.\d+)?)\s*([a-z]+)\s*")


def parse_duration(value: object) -> float:
    """Seconds, from a number of seconds or from text such as `90s`, `2h` or `1h 30m`."""
    text = str(value).strip().lower()
    spans = _SPAN.findall(text) if len(text) < 100 else []
    if spans and not _SPAN.sub("", text) and all(unit in _UNITS for _, unit in spans):
        seconds = sum(float(amount) * _UNITS[unit] for amount, unit in spans)
    else:
        try:
            seconds = float(text)
        except ValueError:
            seconds = 0.0
    if not 0 < seconds < 1e9:
        raise InputError(f"'{value}' is not a length of time. Write it like 90s, 30m, 2h or 1d.")
    return seconds


def format_duration(seconds: float) -> str:
    """The two largest units, such as `1h 30m`."""
    if seconds < 60:
        return f"{seconds:.3g}s"
    parts: list[str] = []
    left = round(seconds)
    for unit in "dhms":
        amount, left = divmod(left, int(_UNITS[unit]))
        if amount or parts:
            parts.append(f"{amount}{unit}" if amount else "")
    return " ".join(parts[:2]).strip()


def _no_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"must be a number, not {str(value).lower()}.")
    return value


def _check_keys(given: Iterable[str], known: Iterable[str]) -> None:
    for key in given:
        if key not in known:
            raise InputError(f"unknown key '{key}'. {suggest(key, known)}", (key,))


Seconds = Annotated[float, BeforeValidator(parse_duration)]
Count = Annotated[int, BeforeValidator(_no_switch), Field(ge=0)]
Positive = Annotated[int, BeforeValidator(_no_switch), Field(ge=1)]
Amount = Annotated[float, BeforeValidator(_no_switch), Field(ge=0, allow_inf_nan=False)]
Text = Annotated[str, Field(min_length=1)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            keys = ", ".join(cls.model_fields)
            raise InputError(f"must hold `key: value` entries (a space follows the colon): {keys}.")
        _check_keys(data, cls.model_fields)
        return {key: value for key, value in data.items() if value is not None}


class ObjectiveConfig(Section):
    python: Text | None = None
    command: Annotated[list[str | list[str]], Field(min_length=1)] | None = None
    builtin: Text | None = None
    table: Text | None = None
    options: dict[str, Any] = {}
    outcomes: dict[str, str] = {}
    timeout: Seconds | None = None
    pool: Text | None = None
    retries: Count = 2

    @property
    def kinds(self) -> list[str]:
        return [kind for kind in ("python", "command", "builtin", "table") if getattr(self, kind)]

    @property
    def kind(self) -> str:
        return self.kinds[0]

    @field_validator("command", mode="before")
    @classmethod
    def _words(cls, command: Any) -> Any:
        if isinstance(command, str):
            command = shlex.split(command)
            if {"|", "||", "&&", ";", ">", ">>", "<", "2>&1"} & set(command):
                raise InputError("no shell runs the command. Put pipes and the like in a script.")
        for index, word in enumerate(command if isinstance(command, list) else ()):
            if not all(isinstance(w, str) for w in (word if isinstance(word, list) else [word])):
                raise InputError('must be text. Put a placeholder in quotes: "{lr}".', (index,))
        return command

    @model_validator(mode="after")
    def _one_kind(self) -> ObjectiveConfig:
        if len(self.kinds) != 1:
            raise InputError(
                "give exactly one of python, command, builtin and table, "
                "or leave the section out for a lab campaign.",
                self.kinds[1:2],
            )
        for key, kind in (("options", "builtin"), ("outcomes", "command")):
            if getattr(self, key) and self.kind != kind:
                raise InputError(f"only a `{kind}` objective takes this. Remove it.", (key,))
        return self


class PoolConfig(Section):
    """`workers` is the number of slots; with `devices`, the number of slots on each device."""

    workers: Annotated[Positive, Field(le=4096)] | None = None
    devices: Annotated[list[Count | Text], Field(min_length=1)] | None = None
    dask: Text | None = None
    resources: dict[str, Amount] = {}
    wait: Seconds = 60.0

    @property
    def slots(self) -> int:
        return (self.workers or 1) * len(self.devices or [None])

    @model_validator(mode="after")
    def _one_kind(self) -> PoolConfig:
        if not (self.workers or self.devices or self.dask):
            raise InputError("give `workers`, `devices` or `dask`.")
        if self.dask and self.devices:
            raise InputError("a Dask pool asks for GPUs with `resources`.", ("devices",))
        for key in ("resources", "wait"):
            if key in self.model_fields_set and not self.dask:
                raise InputError("only a `dask` pool takes this. Remove it.", (key,))
        if self.devices and len(set(self.devices)) < len(self.devices):
            raise InputError("name each device once; `workers: 2` shares each.", ("devices",))
        return self


class BudgetConfig(Section):
    batches: Count | None = None
    trials: Count | None = None
    time: Seconds | None = None


class StopConfig(Section):
    expected_gain: Amount | None = None
    patience: Positive | None = None


class StrategyConfig(BaseModel):
    """Any further key is an option of the named strategy."""

    model_config = ConfigDict(frozen=True, extra="allow")

    name: Text = "auto"
    batch_size: Annotated[Positive, Field(le=MAX_BATCH_SIZE)] | None = None
    initial: Count | None = None

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Config(Section):
    name: Annotated[Text, Field(max_length=200)]
    seed: Count = 0
    parameters: dict[str, Any]
    constraints: Any = ()
    forbidden: Any = ()
    candidates: Text | None = None
    goal: Any
    objective: ObjectiveConfig | None = None
    strategy: StrategyConfig = StrategyConfig()
    model: Any = None
    replicates: Positive = 1
    stop: StopConfig = StopConfig()
    inbox: Text | None = None
    mode: Literal["batch", "async"] = "batch"
    budget: BudgetConfig = BudgetConfig()
    pools: dict[str, PoolConfig] = {}

    @property
    def active_pools(self) -> dict[str, PoolConfig]:
        """The pools that take trials. Without any in the file, a worker per core, up to four."""
        if self.objective and self.objective.pool and self.pools:
            return {self.objective.pool: self.pools[self.objective.pool]}
        return self.pools or {"cpu": PoolConfig(workers=min(4, os.cpu_count() or 1))}

    def batch_size(self, slots: int | None = None) -> int:
        """Distinct settings in a batch. Give `slots` once a cluster has said how many it has."""
        if slots is None:
            slots = sum(pool.slots for pool in self.active_pools.values())
        return self.strategy.batch_size or max(slots, MIN_DEFAULT_BATCH_SIZE)

    @model_validator(mode="after")
    def _sections_agree(self) -> Config:
        pool, known = self.objective and self.objective.pool, list(self.pools) or ["cpu"]
        if pool and pool not in known:
            raise InputError(
                f"`pools` has no pool '{pool}'. {suggest(pool, known)}", ("objective", "pool")
            )
        if self.objective and self.inbox:
            raise InputError("only a lab campaign, without `objective`, has one.", ("inbox",))
        if self.mode == "async" and not self.objective:
            raise InputError("`async` needs an `objective`. Remove this line.", ("mode",))
        return self


def parse_config(data: Any, default_name: str) -> Config:
    """Raises an InputError whose path starts at the file's top-level key."""
    if not isinstance(data, dict):
        raise InputError(
            "a campaign file holds `parameters:` and `goal:`. `boflow init` writes an example.",
            ("parameters",),
        )
    try:
        return Config.model_validate({**data, "name": data.get("name") or default_name})
    except ValidationError as failure:
        raise _explain(failure.errors()[0]) from None


def _explain(error: Any) -> InputError:
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return InputError(cause.message, (*error["loc"], *cause.path))
    if error["type"] == "missing":
        example = {"goal": "{minimize: loss}", "parameters": "{x: {low: 0, high: 1}}"}
        key = error["loc"][-1]
        return InputError(f"this section is missing. Add, say, `{key}: {example[key]}`.", (key,))
    wanted = re.sub(r"^(Input|String|List|Value error,) ", "", error["msg"])
    wanted = re.sub(r", unable to .*|, got a .*| after validation.*| or instance of .*", "", wanted)
    for jargon, plain in (
        ("a valid dictionary", "`key: value` entries"),
        ("a valid integer", "a whole number"),
        ("a valid string", "text"),
        ("a valid list", "a list in [brackets]"),
    ):
        wanted = wanted.replace(jargon, plain)
    path = error["loc"]
    # After a list's index, pydantic names the member of a union that it tried.
    indices = [place for place, key in enumerate(path) if isinstance(key, int)]
    path = path[: indices[0] + 1] if indices else path
    return InputError(f"{wanted}, but is {error['input']!r:.60}.", path)
