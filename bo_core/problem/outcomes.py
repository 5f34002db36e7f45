"""The `outcomes` section: what is known of a measurement before it is made."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from typing import Annotated, Any

from pydantic import Field, model_validator

from bo_core import checks
from bo_core.checks import Definition, Number, Unit
from bo_core.errors import InputError, KeyPath, suggest
from bo_core.messages import FileRemedy
from bo_core.records import CENSORED, Typed

MAX_DECLARED = 200
MAX_WORDS = 200


class OutcomeDefinition(Definition):
    """An outcome's unit, limits and words. With an entry here, <5 and >99 are read as limits."""

    example = '{unit: "%", low: 0, high: 100}'
    unit: Unit | None = Field(None, description="Shown in sheets and answers.")
    low: Number | None = Field(None, description="The least value that is possible.")
    high: Number | None = Field(None, description="The greatest value that is possible.")
    words: dict[str, Number] = Field(
        {}, max_length=MAX_WORDS, description="Words that stand for numbers: {trace: 1}."
    )

    @model_validator(mode="after")
    def _keys_agree(self) -> OutcomeDefinition:
        if self.limits[0] >= self.limits[1]:
            raise InputError(FileRemedy.ORDER_ENDS(low=self.low, high=self.high), ("low",))
        numbers: dict[str, float] = {}
        for word, number in self.words.items():
            if not re.search(r"[^\W\d_]|^[^\w\s]+$", word) or CENSORED.match(word):
                raise InputError(f"'{word}' is no word. Remove it.", ("words", word))
            if numbers.setdefault(_plain(word), number) != number:
                raise InputError("This is listed twice, in other letter case.", ("words", word))
            if why := self.beyond_limits(number):
                raise InputError(f"{why}. Correct it.", ("words", word))
        return self

    @property
    def limits(self) -> tuple[float, float]:
        return (
            -math.inf if self.low is None else self.low,
            math.inf if self.high is None else self.high,
        )

    def beyond_limits(self, value: float) -> str | None:
        """Why a finite value is impossible, if so."""
        low, high = self.limits
        text, side = (value.text, value.side) if isinstance(value, Typed) else (f"{value:.15g}", 0)
        if value < low or (float(value) == low and side < 0):
            return f"{text} is below the least possible value, {self._amount(low)}"
        if value > high or (float(value) == high and side > 0):
            return f"{text} is above the greatest possible value, {self._amount(high)}"
        return None

    def word(self, text: str) -> Typed | None:
        """The number that `text` stands for, if it is one of the words, in any letter case."""
        numbers = (number for word, number in self.words.items() if _plain(word) == _plain(text))
        return next((Typed(number, text.strip()) for number in numbers), None)

    def read(self, text: str, path: KeyPath) -> Typed:
        """A word, or a limit such as `<5`, as a Python caller writes them."""
        if (word := self.word(text)) is not None:
            return word
        if relation := CENSORED.match(text.strip()):
            number = text.strip()[relation.end() :].removesuffix(self.unit or "")
            if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?\s*", number):
                return Typed(float(number), text.strip())
        mend = f", or one of {', '.join(self.words)}" if self.words else ""
        raise InputError(
            f"{checks.shown(text)} is not a number. Give a float, a limit such as '<5'{mend}.", path
        )

    def describe(self) -> str:
        parts = [f"in {self.unit}"] if self.unit else []
        parts += [] if self.low is None else [f"at least {self.low}"]
        parts += [] if self.high is None else [f"at most {self.high}"]
        parts += [f"'{word}' is {number}" for word, number in self.words.items()]
        return ", ".join([*parts, "limits such as <5 are read"])

    def _amount(self, value: float) -> str:
        return f"{value:.15g} {self.unit or ''}".strip()


OutcomeDefinitions = Annotated[dict[str, OutcomeDefinition | None], Field(max_length=MAX_DECLARED)]


def parse_outcomes(
    section: Any, wanted: Collection[str], exact: Collection[str]
) -> dict[str, OutcomeDefinition]:
    """By name. `wanted` are the goal's outcomes, and `exact` the names that are never measured."""
    if section is None:
        return {}
    given = checks.parse(OutcomeDefinitions, section, ("outcomes",))
    for name in given:
        if name in exact:
            raise InputError(f"'{name}' is set, not measured. Remove this.", ("outcomes", name))
        mend = suggest(name, [other for other in wanted if other not in given], otherwise="-")
        if name not in wanted and mend != "-":
            raise InputError(f"The goal has no outcome '{name}'. {mend}", ("outcomes", name))
    return {name: entry or OutcomeDefinition.model_validate({}) for name, entry in given.items()}


def _plain(word: str) -> str:
    return " ".join(word.casefold().split())
