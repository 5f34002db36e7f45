"""The `model` section of a campaign."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from bo_core import checks
from bo_core.checks import Amount, Definition, Integer, Number, OneOrMore, Positive
from bo_core.errors import InputError
from bo_core.problem.priors import PRESETS, Prior

Preset: Any = Literal[tuple(PRESETS)]


class Distribution(Definition):
    """A prior as it is written: the name of one family, with its two numbers."""

    def prior(self) -> Prior:
        (family,) = self.model_fields_set
        return Prior(family, *getattr(self, family))

    @model_validator(mode="after")
    def _proper(self) -> Distribution:
        if [len(getattr(self, family)) for family in self.model_fields_set] != [2]:
            raise InputError(f"Give one distribution with two numbers, such as {self.example}.")
        prior = self.prior()
        floor = prior.first if prior.family == "uniform" else 0
        if prior.second <= floor or (prior.family == "gamma" and prior.first <= 0):
            raise InputError(
                "A deviation, shape or rate must be above 0, and an interval not empty."
            )
        return self


class ScaleDistribution(Distribution):
    example = "{lognormal: [0, 1]}"
    lognormal: OneOrMore[Number] = Field([], description="[μ, σ] of the logarithm.")
    gamma: OneOrMore[Number] = Field([], description="[shape, rate].")


class MeanDistribution(Distribution):
    example = "{normal: [0, 1]}"
    normal: OneOrMore[Number] = Field([], description="[μ, σ].")
    uniform: OneOrMore[Number] = Field([], description="[low, high].")


class PriorsDefinition(Definition):
    example = "a preset's name, or {noise: {lognormal: [-4, 1]}}"
    lengthscale: ScaleDistribution | None = Field(None, description="Of ordered parameters.")
    category: ScaleDistribution | None = Field(None, description="Of unordered choices.")
    variance: ScaleDistribution | None = Field(None, description="Of the standardised signal.")
    noise: ScaleDistribution | None = Field(None, description="Of the standardised noise.")
    mean: MeanDistribution | None = Field(None, description="Of the standardised mean.")


def _priors(given: object) -> dict[str, Prior]:
    if isinstance(given, str):
        return PRESETS[checks.parse(Preset, given)]
    if isinstance(given, Mapping) and all(isinstance(entry, Prior) for entry in given.values()):
        return dict(given)
    return {kind: entry.prior() for kind, entry in checks.parse(PriorsDefinition, given) if entry}


def _kernel(name: object) -> str:
    if checks.is_import_path(name):
        return str(name)
    try:
        return checks.parse(Literal["matern52", "rbf"], name)
    except InputError as error:
        raise InputError(f"{error.message} A kernel of your own is `module:name`.") from None


Priors = Annotated[
    dict[str, Prior], BeforeValidator(_priors, json_schema_input_type=Preset | PriorsDefinition)
]
KernelName = Annotated[
    str,
    BeforeValidator(_kernel, json_schema_input_type=Literal["matern52", "rbf"] | checks.ImportPath),
]
Device = Annotated[
    str, Field(pattern=r"^(cpu|cuda(:[0-9]+)?)$"), checks.expecting("cpu, cuda or cuda:1")
]


class ModelSettings(Definition):
    """The Gaussian process. Chain lengths that are left out follow the size of the problem."""

    example = "{inference: map}"
    inference: Literal["mcmc", "map"] = Field("mcmc", description="Sample θ, or fit one value.")
    kernel: KernelName = Field("matern52", description="Or rbf, or your own as `module:name`.")
    device: Device = Field("cpu", description="Where the model runs: cpu, cuda or cuda:1.")
    priors: Priors = Field({}, description="The priors on θ: a preset, or one for each kind.")
    noise: Amount | None = Field(None, description="The measurements' variance, if it is known.")
    samples: Positive = Field(8, le=256, description="Samples of θ that the model averages.")
    walkers: Integer | None = Field(None, ge=8, le=1024, description="The ensemble's size.")
    steps: Positive | None = Field(None, le=100_000, description="Its steps in each batch.")
    warmup: Positive | None = Field(None, le=100_000, description="Its steps in the first batch.")
    warp: StrictBool = Field(True, description="Transform skewed outcomes before modelling them.")
    feasibility: StrictBool = Field(True, description="Learn from failures where not to go.")
    trend: StrictBool = Field(True, description="Search the ranges' ends only where they promise.")
    gross_errors: StrictBool = Field(True, description="Allow for results that are far off.")
