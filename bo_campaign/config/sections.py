"""The campaign file as one typed definition, which also gives the schema."""

from __future__ import annotations

import os
import re
from pathlib import PureWindowsPath
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    BeforeValidator,
    Field,
    StrictBool,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from bo_campaign.config.document import BAD_ESCAPE
from bo_campaign.record.trial import MAX_BATCH_SIZE
from bo_campaign.remedies import Mend
from bo_campaign.system import split_words
from bo_core import checks
from bo_core.checks import Amount, Count, Definition, OneOrMore, Positive, Text
from bo_core.errors import InputError, KeyPath, suggest
from bo_core.messages import Message
from bo_core.problem.constraints import ConstraintTexts
from bo_core.problem.cost import SECONDS
from bo_core.problem.definitions import ParameterDefinitions
from bo_core.problem.goal import GoalDefinition
from bo_core.problem.outcomes import OutcomeDefinitions
from bo_core.problem.plate import Controls, PlateDefinition
from bo_core.problem.problem import BATCH
from bo_core.problem.settings import ModelSettings
from bo_core.problem.stopping import EarlyStoppingSection
from bo_core.problem.validity import Forbidden

MAX_RECORDS = 50
MIN_DEFAULT_BATCH_SIZE = 4
VERBATIM = (
    *(("name",), ("inbox",), ("records",), ("blocks",)),
    *(("objective", "command"), ("objective", "pool"), ("objective", "env")),
)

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


_SECONDS = {"type": ["number", "string"], "exclusiveMinimum": 0, "pattern": r"^\s*[0-9.]"}
Seconds = Annotated[float, BeforeValidator(parse_duration), WithJsonSchema(_SECONDS)]
# Under the keys in VERBATIM, what an editor takes for a number arrives here as text.
_WORD = {"type": ["string", "number", "boolean"]}
Word = Annotated[Text, WithJsonSchema(_WORD)]
Command = Annotated[
    list[str | list[str]],
    Field(min_length=1),
    WithJsonSchema({"type": ["string", "array"], "items": {"anyOf": [_WORD, {"type": "array"}]}}),
]
Variable = Annotated[
    str,
    BeforeValidator(lambda value: str(value) if isinstance(value, int | float) else value),
    WithJsonSchema(_WORD),
]
Device = Annotated[Count | Text, checks.expecting("a device's number, from 0, or its name")]


_TRIAL_VARIABLES = ("BOFLOW_TRIAL_", "BOFLOW_SEED", "BOFLOW_PORT", "BOFLOW_SLOT", "MLFLOW_RUN_ID")
_KIND_OF_KEY = {"options": "builtin", **dict.fromkeys(("outcomes", "config", "metrics"), "command")}


class ObjectiveConfig(Definition):
    example = '{python: "train.py:evaluate"}'
    kind_keys: ClassVar = ("python", "command", "builtin", "table")

    python: Text | None = Field(None, description="A function of the settings: train.py:evaluate.")
    command: Command | None = Field(None, description='Arguments, with "{placeholders}".')
    builtin: Text | None = Field(None, description="An objective that comes with boflow.")
    table: Text | None = Field(None, description="A table in which outcomes are looked up.")
    options: dict[str, Any] = Field({}, description="The built-in's options.")
    env: dict[str, Variable] = Field({}, description="Added to the inherited environment.")
    shared: OneOrMore[Text] = Field(
        [], description='Files that trials may rewrite side by side: ["catboost_info"].'
    )
    outcomes: dict[str, str] = Field({}, description="Patterns that read the command's output.")
    step: Text | None = Field(
        None,
        description="What numbers the steps. Default: epoch, step or global_step, if reported.",
    )
    take: Literal["last", "best"] = Field("last", description="Which step is a trial's result.")
    artifacts: OneOrMore[Text] = Field(
        [], description='Files in the best trial\'s folder that go to MLflow: ["*.pt"].'
    )
    timeout: Seconds | None = Field(None, description="A trial that takes longer is ended: 2h.")
    config: Text | None = Field(
        None, description="A file that each trial gets a copy of, as {config}."
    )
    metrics: Text | None = Field(None, description="The script's results: {trial_dir}/metrics.csv.")
    grace: Seconds = Field(30.0, description="How long a stopped trial may take to save and end.")
    pool: Word | None = Field(None, description="Use only this pool.")
    retries: Count = Field(2, description="How often a lost trial is run again.")

    @property
    def kinds(self) -> list[str]:
        return [kind for kind in self.kind_keys if getattr(self, kind)]

    @property
    def kind(self) -> str:
        return self.kinds[0]

    @property
    def is_users_code(self) -> bool:
        """Whether it may log to MLflow, and leave files in the trial's folder."""
        return self.kind in ("python", "command")

    @field_validator("command", mode="before")
    @classmethod
    def _words(cls, command: Any) -> Any:
        if isinstance(command, str):
            command = split_words(command)
            if {"|", "||", "&&", ";", ">", ">>", "<", "2>&1"} & set(command):
                raise InputError("no shell runs the command. Put pipes and the like in a script.")
        for index, word in enumerate(command if isinstance(command, list) else ()):
            if not all(isinstance(w, str) for w in (word if isinstance(word, list) else [word])):
                raise InputError('must be text. Put a placeholder in quotes: "{lr}".', (index,))
        return command

    @field_validator("env")
    @classmethod
    def _variables(cls, env: dict[str, str]) -> dict[str, str]:
        for name in env:
            if not re.fullmatch(r"[^=\s]+", name):
                raise InputError("write each variable like `WANDB_MODE: offline`.", (name,))
            if name.startswith(_TRIAL_VARIABLES):
                raise InputError("boflow sets this for each trial. Remove it.", (name,))
        return env

    @field_validator("artifacts")
    @classmethod
    def _inside_the_trial_folder(cls, patterns: list[str]) -> list[str]:
        for index, pattern in enumerate(patterns):
            path = PureWindowsPath(pattern)  # It knows the slashes and roots of all systems.
            if path.anchor or not path.parts or ".." in path.parts or "{trial_dir}" in pattern:
                raise InputError(
                    'give a pattern from inside the trial\'s folder, such as "*.pt".', (index,)
                )
            if any("**" in part and part != "**" for part in path.parts):
                raise InputError('** stands for whole folders. Write it like "**/*.pt".', (index,))
        return patterns

    @model_validator(mode="after")
    def _one_kind(self) -> ObjectiveConfig:
        if len(self.kinds) != 1:
            raise InputError(
                "give exactly one of python, command, builtin and table, "
                "or leave the section out for a lab campaign.",
                self.kinds[1:2],
            )
        for key, kind in _KIND_OF_KEY.items():
            if getattr(self, key) and self.kind != kind:
                raise InputError(f"only a `{kind}` objective takes this. Remove it.", (key,))
        return self


class SlurmConfig(Definition):
    example = '{queue: gpu, cores: 8, memory: 32GB, walltime: "4:00:00"}'
    queue: Text | None = Field(None, description="The partition.")
    account: Text | None = Field(None, description="Who is charged.")
    cores: Positive = Field(1, description="Of each job.")
    memory: Text = Field(pattern=r"(?i)^\d+(\.\d+)? ?[kmgt]i?b?$", description="Of each job: 32GB.")
    walltime: Text = Field(
        pattern=r"^(\d+-)?\d+(:\d\d){0,2}$", description='Of each job: "4:00:00".'
    )
    interface: Text | None = Field(None, description="The network by which nodes reach this one.")
    directives: OneOrMore[Text] = Field(
        [], description="Further options for sbatch, as on its command line."
    )
    setup: OneOrMore[Text] = Field(
        [], description='Lines that a job runs first: ["module load cuda"].'
    )


class PoolConfig(Definition):
    example = "{workers: 4}"
    workers: Positive | None = Field(None, le=4096, description="Slots, or slots on each device.")
    devices: list[Device] | None = Field(None, min_length=1, description="The GPUs: [0, 1].")
    per_trial: Positive = Field(1, le=64, description="How many GPUs a trial takes.")
    slurm: SlurmConfig | None = Field(
        None, description="Each slot is a job, which the run submits."
    )
    dask: Text | None = Field(None, description="The address of a Dask scheduler.")
    resources: dict[str, Amount] = Field({}, description="What a trial needs of a Dask worker.")
    wait: Seconds = Field(60.0, description="How long to wait for a Dask worker.")

    @property
    def is_remote(self) -> bool:
        return bool(self.dask or self.slurm)

    @property
    def slots(self) -> int:
        return (self.workers or 1) * (len(self.devices) // self.per_trial if self.devices else 1)

    @model_validator(mode="after")
    def _one_kind(self) -> PoolConfig:
        if not (self.workers or self.devices or self.is_remote):
            raise InputError("give `workers`, `devices`, `dask` or `slurm`.")
        if self.slurm and (others := self.model_fields_set & {"devices", "dask", "resources"}):
            raise InputError("a `slurm` pool asks for GPUs with `per_trial`.", (min(others),))
        if self.dask and self.devices:
            raise InputError("a Dask pool asks for GPUs with `resources`.", ("devices",))
        for key in ("resources", "wait"):
            if key in self.model_fields_set and not self.is_remote:
                raise InputError("only a `dask` pool takes this. Remove it.", (key,))
        if self.per_trial > 1 and not self.slurm and len(self.devices or [None]) % self.per_trial:
            raise InputError(
                "give `devices` that make up whole groups of this size.", ("per_trial",)
            )
        if self.devices and len(set(self.devices)) < len(self.devices):
            raise InputError("name each device once; `workers: 2` shares each.", ("devices",))
        return self


class BudgetConfig(Definition):
    example = "{trials: 80, time: 24h}"
    batches: Count | None = Field(None, description="Batches, not counting the initial design.")
    trials: Count | None = Field(None, description="Trials that have ended, imports included.")
    time: Seconds | None = Field(None, description="Running time, summed over resumes: 24h.")
    steps: Count | None = Field(None, description="The steps of all trials' curves together.")
    cost: Amount | None = Field(None, description="What all trials may cost together: see `cost`.")


class StopConfig(Definition):
    example = "{patience: 3}"
    expected_gain: Amount | None = Field(None, description="The least gain worth another batch.")
    patience: Positive | None = Field(None, description="Batches in a row without a better result.")
    target: checks.Number | None = Field(None, description="A result that is good enough.")


class StrategyConfig(Definition, extra="allow"):
    """Any further key is an option of the named strategy."""

    example = "{name: auto, batch_size: 8}"
    name: Text = Field("auto", description=Mend.LIST_STRATEGIES.value)
    batch_size: Positive | None = Field(None, le=MAX_BATCH_SIZE, description="Settings in a batch.")
    initial: Count | None = Field(None, description="Results needed before the model takes over.")
    repeats: StrictBool | None = Field(
        None, description="Repeat results that are in doubt. By default only `auto` does."
    )

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Config(Definition):
    """A boflow campaign."""

    example = "`parameters: {x: {low: 0, high: 1}}` and `goal: {minimize: loss}`"
    name: Word = Field(max_length=200, description="Names the experiment and the deployment.")
    seed: Count = Field(0, description="Fixes the proposals and each trial's seed.")
    parameters: ParameterDefinitions = Field(description="What may vary, by name.")
    constraints: ConstraintTexts = Field(
        [], description='On parameters: "a + b <= 1", "count(a, b) <= 1".'
    )
    forbidden: Forbidden = Field(
        [], description="Combinations of values or ranges, never proposed."
    )
    candidates: Text | None = Field(None, description="Propose only rows of this table.")
    learn_from: checks.OneOrMore[Text] = Field(
        [], max_length=50, description="Related campaign files or tables, which guide the search."
    )
    plate: PlateDefinition | None = Field(None, description="Each batch is a plate of wells.")
    controls: Controls = Field([], description="Settings that are in every batch.")
    blocks: OneOrMore[Word] | None = Field(
        None, description="What may read high or low as a whole: batch, or names under `records`."
    )
    goal: GoalDefinition = Field(description="What is better.")
    outcomes: OutcomeDefinitions = Field(
        {}, description="Units, limits and words of what is measured, by name."
    )
    objective: ObjectiveConfig | None = Field(
        None, description="What evaluates a setting. Without it, this is a lab campaign."
    )
    strategy: StrategyConfig = Field(
        {}, validate_default=True, description="How batches are chosen."
    )
    model: ModelSettings | None = Field(None, description="The Gaussian process.")
    replicates: Positive = Field(1, description="Evaluations of each proposed setting.")
    stop: StopConfig = Field(
        {}, validate_default=True, description="When to end before the budget does."
    )
    records: checks.OneOrMore[Word] = Field(
        [], max_length=MAX_RECORDS, description="Kept with each trial, not modelled: [lot]."
    )
    early_stopping: EarlyStoppingSection = Field(
        None, description="End trials whose curves show no promise."
    )
    cost: Text | None = Field(
        None, description="What a trial costs: seconds, an outcome, or a formula."
    )
    inbox: Word | None = Field(None, description="Where a served lab campaign looks for sheets.")
    mode: Literal["batch", "async"] = Field("batch", description="async refills each free slot.")
    budget: BudgetConfig = Field(
        {}, validate_default=True, description="When to end, at the latest."
    )
    pools: dict[str, PoolConfig] = Field({}, description="Where trials run, by the pool's name.")

    @property
    def active_pools(self) -> dict[str, PoolConfig]:
        """The pools that take trials. Without any in the file, there is one on the CPU.

        Nothing says that a user's own code can run beside itself, so that gets one slot.
        """
        if self.objective and self.objective.pool and self.pools:
            return {self.objective.pool: self.pools[self.objective.pool]}
        is_users_code = self.objective and self.objective.is_users_code
        workers = 1 if is_users_code else min(4, os.cpu_count() or 1)
        return self.pools or {"cpu": PoolConfig.model_validate({"workers": workers})}

    @property
    def tables(self) -> dict[KeyPath, str]:
        """Those whose rows alone may be proposed, by their place in the file."""
        table = self.objective and self.objective.table
        named: dict[KeyPath, Any] = {
            ("candidates",): self.candidates,
            ("objective", "table"): table,
        }
        return {place: name for place, name in named.items() if name}

    @property
    def slots(self) -> int:
        """As far as the file tells. A Dask cluster may turn out to have more."""
        return sum(pool.slots for pool in self.active_pools.values())

    def batch_size(self, slots: int | None = None) -> int:
        """Distinct settings in a batch. Give `slots` once a cluster has said how many it has."""
        if self.plate:
            return self.strategy.batch_size or self._plate_size
        least = MIN_DEFAULT_BATCH_SIZE + len(self.controls)
        return self.strategy.batch_size or max(slots or self.slots, least)

    @property
    def active_blocks(self) -> list[str]:
        """A lab's batches are days or plates apart, and a computer's are all alike."""
        if self.blocks is not None:
            return self.blocks
        return [] if self.objective else [BATCH]

    @property
    def active_cost(self) -> str | None:
        """A budget of time or cost is spent in run time, unless the file says otherwise."""
        is_timed = self.budget.time is not None or (self.objective and self.budget.cost is not None)
        return self.cost or (SECONDS if is_timed and SECONDS not in self.parameters else None)

    @property
    def _plate_size(self) -> int:
        return self.plate.rows * self.plate.columns // self.replicates if self.plate else 0

    @model_validator(mode="after")
    def _sections_agree(self) -> Config:
        if self.plate and self.mode == "async":
            raise InputError("a plate is filled as a whole. Remove this line.", ("mode",))
        if self.plate and self.batch_size() > self._plate_size:
            raise InputError(
                f"a plate holds {self._plate_size} settings. Lower this, or remove it.",
                ("strategy", "batch_size"),
            )
        if self.controls and self.mode == "async":
            raise InputError("`controls` need whole batches. Remove this line.", ("mode",))
        if self.controls and not self.plate and self.batch_size() <= len(self.controls):
            raise InputError(
                "the controls alone would fill a batch. Raise this.", ("strategy", "batch_size")
            )
        for name in self.blocks or ():
            if name not in (names := [BATCH, *self.records]):
                mend = suggest(name, names, "Use `batch`, or list it under `records`.")
                raise InputError(f"the campaign keeps no record '{name}'. {mend}", ("blocks",))
        pool, known = self.objective and self.objective.pool, list(self.pools) or ["cpu"]
        if pool and pool not in known:
            raise InputError(
                f"`pools` has no pool '{pool}'. {suggest(pool, known)}", ("objective", "pool")
            )
        has_gpus = any(pool.devices or "GPU" in pool.resources for pool in self.pools.values())
        if has_gpus and self.objective and "CUDA_VISIBLE_DEVICES" in self.objective.env:
            raise InputError(
                "the pools give each trial its GPU. Remove this, and list the GPUs there.",
                ("objective", "env", "CUDA_VISIBLE_DEVICES"),
            )
        if self.budget.cost is not None and not (
            self.cost or (self.objective and self.active_cost)
        ):
            raise InputError(
                'say what a trial costs, such as `cost: "0.04*oil + 12"`.', ("budget", "cost")
            )
        if self.objective and self.inbox:
            raise InputError("only a lab campaign, without `objective`, has one.", ("inbox",))
        if self.mode == "async" and not self.objective:
            raise InputError("`async` needs an `objective`. Remove this line.", ("mode",))
        return self


def _check_characters(value: Any, path: KeyPath) -> None:
    r"""No path, argument or name can hold a NUL, as "data\0501.csv" does, or half a character."""
    if isinstance(value, str) and re.search("[\0\ud800-\udfff]", value):
        raise InputError(BAD_ESCAPE, path)
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            _check_characters(key, path)
            _check_characters(item, (*path, key))


def parse_config(data: Any, default_name: str) -> Config:
    """Raises an InputError whose path starts at the file's top-level key."""
    if not isinstance(data, dict):
        raise InputError(
            Message("a campaign file holds `parameters:` and `goal:`.", Mend.INIT),
            ("parameters",),
        )
    _check_characters(data, ())
    if not data.get("name") and re.search("[\ud800-\udfff]", default_name):
        raise InputError(
            "the file's name is not UTF-8, so it cannot name the campaign. Rename the file.",
            ("name",),
        )
    return checks.parse(Config, {**data, "name": data.get("name") or default_name})
