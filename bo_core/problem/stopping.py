"""The `early_stopping` section of a campaign."""

from __future__ import annotations

from collections.abc import Collection
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StrictBool

from bo_core import checks
from bo_core.checks import Definition, Positive, Text
from bo_core.errors import InputError, suggest
from bo_core.problem.goal import Goal
from bo_core.records import MAX_STEP

Take = Literal["last", "best"]
"""Which step of its curve a trial's result is."""
Step = Annotated[Positive, Field(le=MAX_STEP)]
Length = Annotated[
    Step | Text, checks.expecting("a number of steps, from 1, or a parameter's name")
]


class EarlyStopping(Definition):
    """End a trial once its learning curve shows that it will not be the best."""

    example = "true, or {max_step: 50}"
    max_step: Length | None = Field(
        None, description="The steps of a whole trial: a number, or a parameter. Else learnt."
    )
    min_step: Step | None = Field(
        None, description="No trial is stopped before this step. Else a twentieth of a whole one."
    )
    outcome: Text | None = Field(
        None, description="Whose curve decides, unless the goal has just one such outcome."
    )


EarlyStoppingSection = Annotated[
    EarlyStopping | None,
    BeforeValidator(
        lambda given: {} if given is True else None if given is False else given,
        json_schema_input_type=StrictBool | EarlyStopping,
    ),
]


def parse_early_stopping(
    section: object, goal: Goal, numeric: Collection[str] = ()
) -> EarlyStopping | None:
    """The settings, with `outcome` filled in. None if the section is left out or false.

    `numeric` are the parameters that may give a trial's length.
    """
    path = ("early_stopping",)
    given: EarlyStopping | None = checks.parse(EarlyStoppingSection, section, path)
    if given is None:
        return None
    if isinstance(name := given.max_step, str) and name not in numeric:
        mend = suggest(name, numeric, "Give a number of steps.")
        raise InputError(f"No numeric parameter is named '{name}'. {mend}", (*path, "max_step"))
    if given.min_step and isinstance(given.max_step, int) and given.min_step >= given.max_step:
        raise InputError(
            f"No trial could be stopped. Use less than `max_step`, which is {given.max_step}.",
            (*path, "min_step"),
        )
    usable = [name for name in goal.outcomes if goal.leaning(name)]
    if not usable:
        raise InputError(
            "Curves can be judged only by an outcome that the goal minimises or maximises, alone "
            "or in a weighted sum. Change the goal, or remove this.",
            path,
        )
    if given.outcome is None and (len(usable) > 1 or len(goal.objectives) > 1):
        raise InputError(
            f"Say whose curve decides, such as {{outcome: {usable[0]}}}.", (*path, "outcome")
        )
    if given.outcome not in (None, *usable):
        raise InputError(
            f"The goal neither minimises nor maximises '{given.outcome}'. "
            f"{suggest(given.outcome, usable)}",
            (*path, "outcome"),
        )
    return given.model_copy(update={"outcome": given.outcome or usable[0]})
