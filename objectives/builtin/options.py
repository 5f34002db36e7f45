"""What a campaign file hands to a built-in objective: its options, and its parameters' names."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictBool

from bo_core.checks import Amount, Count, Definition, Integer, expecting
from bo_core.errors import InputError, suggest

Options = Mapping[str, Any]
PATH = ("objective", "options")

Variance = Annotated[Amount, expecting("a variance, a number of 0 or more")]
Dimension = Annotated[Integer, Field(ge=1, le=1000), expecting("a whole number from 1 to 1,000")]
Folds = Annotated[Integer, Field(ge=2, le=100), expecting("a whole number from 2 to 100")]
Name = Annotated[str, Field(coerce_numbers_to_str=True), expecting("one name")]
Task = Annotated[
    Literal["classification", "regression"] | None, BeforeValidator(lambda t: t or None)
]


class NoiseOptions(Definition):
    noise: Variance = Field(0.0, description="The variance of Gaussian noise on each outcome.")


class FunctionOptions(NoiseOptions):
    dim: Dimension | None = Field(None, description="The number of parameters to insist on.")


class DrawOptions(FunctionOptions):
    seed: Count = Field(0, le=2**32 - 1, description="Which function to draw.")


class DataOptions(Definition):
    data: Name | None = Field(None, description="A table, or a data set of scikit-learn's.")
    target: Name | None = Field(None, description="The table's column to predict.")
    split: Name | None = Field(None, description="A column that marks rows train or valid.")
    folds: Folds | None = Field(None, description="Cross-validate in this many folds.")
    shuffle: StrictBool = Field(True, description="With false, the rows keep the file's order.")


class BoostingOptions(DataOptions):
    task: Task = Field(None, description="By default it follows from the target's values.")


def option_error(key: str, message: str) -> InputError:
    return InputError(message, (*PATH, key))


def check_parameters(name: str, given: Iterable[str], known: Collection[str]) -> None:
    for parameter in given:
        if parameter not in known:
            raise InputError(
                f"{name} has no parameter '{parameter}'. {suggest(parameter, known)}",
                ("parameters", parameter),
            )
