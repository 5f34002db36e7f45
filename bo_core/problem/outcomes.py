"""The `outcomes` section: what is known of a measurement before it is made."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from bo_core import checks
from bo_core.checks import Definition, Number, Unit
from bo_core.errors import InputError, KeyPath, suggest
from bo_core.messages import FileRemedy
from bo_core.problem.formulas import Formula, parse_formula
from bo_core.records import CENSORED, Typed

MAX_DECLARED = 200
MAX_WORDS = 200
_VERDICTS = {"pass": 1, "fail": 0, "yes": 1, "no": 0, "true": 1, "false": 0}


def _verdict(given: object) -> int:
    number = _VERDICTS.get(str(given).strip().casefold(), given)
    if number not in (0, 1):
        raise InputError(f"Write pass or fail, and not {checks.shown(given)}.")
    return int(number == 1)


Verdict = Annotated[
    int, BeforeValidator(_verdict, json_schema_input_type=Literal["pass", "fail", 0, 1] | bool)
]


class OutcomeDefinition(Definition):
    """An outcome's kind, unit, limits and words. With an entry, <5 and >99 are read as limits."""

    example = '{unit: "%", low: 0, high: 100}'
    type: Literal["number", "pass_fail", "grade"] = Field(
        "number", description="A grade is a whole number from `low` to `high`."
    )
    unit: Unit | None = Field(None, description="Shown in sheets and answers.")
    low: Number | None = Field(None, description="The least value that is possible.")
    high: Number | None = Field(None, description="The greatest value that is possible.")
    words: dict[str, Number] = Field(
        {}, max_length=MAX_WORDS, description="Words that stand for numbers: {trace: 1}."
    )
    when: dict[str, Verdict] = Field(
        {}, max_length=8, description="It can be measured only then, as in {stable: pass}."
    )
    formula: str | None = Field(None, description="It is computed, from settings or outcomes.")

    @model_validator(mode="after")
    def _keys_agree(self) -> OutcomeDefinition:
        if self.formula is not None and (others := self.model_fields_set - {"formula", "unit"}):
            raise InputError("A formula is never measured. Remove this.", (min(others),))
        if self.type == "pass_fail" and (ends := self.model_fields_set & {"low", "high"}):
            raise InputError("A fail is 0 and a pass is 1. Remove this.", (min(ends),))
        if self.type == "grade" and not all(float(end).is_integer() for end in self.limits):
            raise InputError("A grade needs whole numbers as `low` and `high`, such as 1 and 5.")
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
    def is_graded(self) -> bool:
        """Whether it takes only whole numbers: a grade, or a pass or fail."""
        return self.type != "number"

    @property
    def vocabulary(self) -> dict[str, float]:
        """Its `words`, with those of a pass or fail."""
        return {**(_VERDICTS if self.type == "pass_fail" else {}), **self.words}

    @property
    def limits(self) -> tuple[float, float]:
        if self.type == "pass_fail":
            return 0, 1
        return (
            -math.inf if self.low is None else self.low,
            math.inf if self.high is None else self.high,
        )

    def beyond_limits(self, value: float) -> str | None:
        """Why a finite value is impossible, if so."""
        low, high = self.limits
        text, side = (value.text, value.side) if isinstance(value, Typed) else (f"{value:.15g}", 0)
        if self.type == "pass_fail" and (side or float(value) not in (0, 1)):
            return f"{text} is neither a pass (1) nor a fail (0)"
        if value < low or (float(value) == low and side < 0):
            return f"{text} is below the least possible value, {self._amount(low)}"
        if value > high or (float(value) == high and side > 0):
            return f"{text} is above the greatest possible value, {self._amount(high)}"
        return None

    def word(self, text: str) -> Typed | None:
        """The number that `text` stands for, if it is one of the words, in any letter case."""
        numbers = (n for word, n in self.vocabulary.items() if _plain(word) == _plain(text))
        return next((Typed(number, text.strip()) for number in numbers), None)

    def read(self, text: str, path: KeyPath) -> Typed:
        """A word, or a limit such as `<5`, as a Python caller writes them."""
        if (word := self.word(text)) is not None:
            return word
        if self.type == "pass_fail":
            if text.strip() in ("0", "1"):
                return Typed(float(text), "pass" if float(text) else "fail")
            raise InputError(f"Give pass or fail, and not {checks.shown(text)}.", path)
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
        if self.formula is not None:
            return ", ".join([*parts, f"computed as {self.formula}"])
        parts += {"number": [], "pass_fail": ["pass or fail"], "grade": ["a grade"]}[self.type]
        parts += [f"only if {y} {'passes' if v else 'fails'}" for y, v in self.when.items()]
        parts += [] if self.low is None else [f"at least {self.low}"]
        parts += [] if self.high is None else [f"at most {self.high}"]
        parts += [f"'{word}' is {number}" for word, number in self.words.items()]
        return ", ".join(parts if self.is_graded else [*parts, "limits such as <5 are read"])

    def _amount(self, value: float) -> str:
        return f"{value:.15g} {self.unit or ''}".strip()


OutcomeDefinitions = Annotated[dict[str, OutcomeDefinition | None], Field(max_length=MAX_DECLARED)]


def parse_outcomes(section: Any) -> dict[str, OutcomeDefinition]:
    """By name."""
    given = checks.parse(OutcomeDefinitions, {} if section is None else section, ("outcomes",))
    entries = {name: entry or OutcomeDefinition.model_validate({}) for name, entry in given.items()}
    gates = [name for name, entry in entries.items() if entry.type == "pass_fail"]
    for name, entry in entries.items():
        for gate in entry.when:
            if gate not in gates or gate == name or entries[gate].when:
                raise InputError(
                    f"'{gate}' must be another outcome, with `type: pass_fail` and no `when`.",
                    ("outcomes", name, "when", gate),
                )
    return entries


def check_names(given: Collection[str], wanted: Collection[str], exact: Collection[str]) -> None:
    """`wanted` are the goal's outcomes, and `exact` the names that are never measured."""
    for name in given:
        if name in exact:
            raise InputError(f"'{name}' is set, not measured. Remove this.", ("outcomes", name))
        mend = suggest(name, [other for other in wanted if other not in given], otherwise="-")
        if name not in wanted and mend != "-":
            raise InputError(f"The goal has no outcome '{name}'. {mend}", ("outcomes", name))


def parse_computed(entries: Mapping[str, OutcomeDefinition]) -> dict[str, Formula]:
    """The outcomes that have a `formula`, each in terms of settings and measured outcomes."""
    names = [name for name, entry in entries.items() if entry.formula is not None]
    computed: dict[str, Formula] = {}
    for name in names:
        place = ("outcomes", name, "formula")
        formula = parse_formula(entries[name].formula, place)
        if later := [other for other in formula.names if other in names and other not in computed]:
            raise InputError(f"'{later[0]}' is not computed yet. List it above this one.", place)
        if not formula.names:
            raise InputError("This names no setting or outcome. Put one in.", place)
        computed[name] = formula.with_parts(computed, place)
    return computed


def _plain(word: str) -> str:
    return " ".join(word.casefold().split())
