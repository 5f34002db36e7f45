"""What the calls take and give, for checking requests and for the OpenAPI description."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from boflow.api.requests import MAX_BATCH_SIZE, MAX_LEASE_SECONDS, MAX_STEP

MAX_NAMES = 1000
MAX_ROWS = 10_000
MAX_TEXT = 10_000
MAX_ID = 2**53

Text = Annotated[str, Field(max_length=MAX_TEXT)]
Count = Annotated[int, Field(ge=1, le=MAX_BATCH_SIZE)]
TrialIds = Annotated[list[Annotated[int, Field(ge=0, le=MAX_ID)]], Field(max_length=MAX_ROWS)]
Scalar = bool | Annotated[int, Field(ge=-(2**63), lt=2**63)] | float | Text | None
Values = Annotated[dict[Text, Scalar], Field(max_length=MAX_NAMES)]
Setting = Annotated[dict[Text, Scalar | list[Scalar]], Field(max_length=MAX_NAMES)]
Outcomes = Annotated[
    Values | float, Field(description="By name, or one number if the goal has one outcome.")
]
Rows = Annotated[list[Setting], Field(max_length=MAX_ROWS)]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class AskBody(Body):
    n: Count = Field(1, description="At most this many settings.")
    at: Setting | None = Field(None, description="Parameters to hold at these values.")
    lease: float | None = Field(
        None,
        gt=0,
        le=MAX_LEASE_SECONDS,
        description="A trial that is neither told nor heard of for so many seconds is lost.",
    )


class StepBody(Body):
    step: int = Field(ge=0, le=MAX_STEP)
    outcomes: Outcomes


class TellBody(Body):
    outcomes: Outcomes | None = None
    status: Text | None = Field(None, description="completed, stopped, failed or lost.")
    params: Setting | None = Field(None, description="Where they differ from the plan.")
    notes: Text | None = None
    records: Values | None = None


class AmendBody(Body):
    values: Setting = Field(description="Outcomes, settings, records, status or notes, by name.")
    reason: Text = ""


class ExcludeBody(Body):
    trials: TrialIds
    reason: Text = ""


class RetryBody(Body):
    trials: TrialIds | None = Field(None, description="By default, all that failed.")


class AddBody(Body):
    recipes: Rows = []
    repeat: TrialIds = []
    best: Count | None = None
    times: Count = 1


class ConfirmBody(Body):
    n: Count = 3
    recommended: bool = False


class UndoBody(Body):
    number: int | None = Field(None, description="In the log. By default, your own last change.")
    reason: Text = ""


class WeightsBody(Body):
    weights: Values | Annotated[list[float], Field(max_length=MAX_NAMES)] | Text | None = None


class BestBody(WeightsBody):
    at: Setting = {}


class PredictBody(Body):
    settings: Rows
    noise: bool = Field(False, description="Give the interval of one new measurement.")


class Answer(BaseModel):
    """The manual lists the further keys."""

    model_config = ConfigDict(extra="allow")


class ErrorAnswer(BaseModel):
    error: str
    field: str | None = Field(description="The field, header or part of the address at fault.")


class TrialAnswer(Answer):
    id: int
    batch: int
    status: str
    params: dict[str, Any]
    outcomes: dict[str, float | None]
    seed: int


class ToldAnswer(TrialAnswer):
    doubts: list[str] = Field(description="What is recorded, but asks for a second look.")


class ChangedAnswer(BaseModel):
    trials: list[TrialAnswer]
    doubts: list[str]


class StepAnswer(BaseModel):
    go_on: bool


class UndoAnswer(BaseModel):
    description: str
    who: str
    trials: list[int]


class TableAnswer(BaseModel):
    header: list[str]
    rows: list[list[Any]]


class LogAnswer(BaseModel):
    number: int | None
    kind: str
    when: str
    who: str
    why: str
    description: str
    undone: bool
    trials: list[int]
    details: list[str]
