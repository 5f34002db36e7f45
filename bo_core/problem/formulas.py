"""Formulas and comparisons, parsed into trees. Nothing here reaches `eval`.

Python's own parser will not do: `yield` and `lambda` are ordinary names to our users.
"""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from bo_core.checks import shown
from bo_core.errors import InputError, KeyPath, suggest

MAX_LENGTH = 4_000
MAX_DEPTH = 40
MAX_OPERATIONS = 200

_FUNCTIONS = ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tanh", "min", "max")
_REDUCERS = {"min": "minimum", "max": "maximum"}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "negate": operator.neg,
    # A quotient that rounding left a hair below a whole number counts as that number.
    "%": lambda number, divisor: number - divisor * np.floor(number / divisor + 1e-9),
    "count": lambda *amounts: sum(1.0 * (amount != 0) for amount in amounts),
}
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    r"|`(?P<quoted>[^`]+)`|(?P<word>[^\W\d][\w.]*)|(?P<sign>\*\*|[-+*/%^(),]))"
)
_RELATION = re.compile(r"`[^`]*`|(<=|>=|==|!=|[<>=≤≥])")
_SPELLINGS = {"≤": "<=", "≥": ">=", "=": "=="}


@dataclass(frozen=True)
class Formula:
    """A number, a name, or an operation on further formulas."""

    kind: str
    leaf: Any = None
    operands: tuple[Formula, ...] = ()
    names: tuple[str, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        inner = (name for part in self.operands for name in part.names)
        names = (self.leaf,) if self.kind == "name" else tuple(dict.fromkeys(inner))
        object.__setattr__(self, "names", names)

    def uses(self, kind: str) -> bool:
        return self.kind == kind or any(part.uses(kind) for part in self.operands)

    def with_parts(self, parts: Mapping[str, Formula], path: KeyPath) -> Formula:
        """With each name that is among the `parts` written out."""
        if parts.keys().isdisjoint(self.names):
            return self
        if self.kind == "name":
            return parts[self.leaf]
        whole = Formula(self.kind, operands=tuple(p.with_parts(parts, path) for p in self.operands))
        if whole.operations() > MAX_OPERATIONS:
            raise InputError(f"Written out, this has over {MAX_OPERATIONS} operations.", path)
        return whole

    def operations(self) -> int:
        return sum(part.operations() for part in self.operands) + bool(self.operands)

    def evaluate(
        self, values: Mapping[str, Any], library: Any = np, constant: Any = np.float64
    ) -> Any:
        """The value, elementwise, with `library` (NumPy or torch) supplying the functions."""
        if self.kind == "number":
            return constant(self.leaf)
        if self.kind == "name":
            return values[self.leaf]
        operands = [part.evaluate(values, library, constant) for part in self.operands]
        if self.kind in _REDUCERS:
            return reduce(getattr(library, _REDUCERS[self.kind]), operands)
        return (_OPERATORS.get(self.kind) or getattr(library, self.kind))(*operands)

    def value(self, values: Mapping[str, float]) -> float | None:
        """The value for plain numbers, or None if one is missing or the result is not finite."""
        if any(values.get(name) is None for name in self.names):
            return None
        with np.errstate(all="ignore"):
            result = float(self.evaluate({name: np.float64(values[name]) for name in self.names}))
        return result if math.isfinite(result) else None

    def linear(self) -> tuple[dict[str, float], float] | None:
        """(coefficients, constant), or None if the formula is not linear or they overflow."""
        if not self.names:
            constant = self.value({})
            return None if constant is None else ({}, constant)
        if self.kind == "name":
            return {self.leaf: 1.0}, 0.0
        parts = [form for part in self.operands if (form := part.linear()) is not None]
        if len(parts) < len(self.operands):
            return None
        if self.kind in ("+", "-", "negate"):
            factors = {"+": [1.0, 1.0], "-": [1.0, -1.0], "negate": [-1.0]}[self.kind]
        elif self.kind == "*" and not parts[0][0]:
            factors = [0.0, parts[0][1]]
        elif self.kind == "*" and not parts[1][0]:
            factors = [parts[1][1], 0.0]
        elif self.kind == "/" and not parts[1][0] and parts[1][1] != 0:
            factors = [1 / parts[1][1], 0.0]
        else:
            return None
        terms = list(zip(factors, parts, strict=True))
        coefficients = {
            name: sum(factor * form[0].get(name, 0.0) for factor, form in terms)
            for name in self.names
        }
        constant = sum(factor * form[1] for factor, form in terms)
        is_finite = all(map(math.isfinite, [*coefficients.values(), constant]))
        return (coefficients, constant) if is_finite else None


@dataclass(frozen=True)
class Comparison:
    """`slack` must be at least 0 (relation ">="), above 0 (">") or equal to 0 ("==")."""

    text: str
    slack: Formula
    relation: str


class _Parser:
    """`%` and `count` have no gradient, so only a formula `of_parameters` may use them."""

    def __init__(self, text: str, path: KeyPath, of_parameters: bool = False) -> None:
        self.text, self.path = text, path
        self.functions = (*_FUNCTIONS, "count") if of_parameters else _FUNCTIONS
        self.tokens: list[tuple[str, str]] = []
        position = 0
        while position < len(text):
            match = _TOKEN.match(text, position)
            if match is None or (match["sign"] == "%" and not of_parameters):
                raise self.error(f"'{text[position:].strip()[0]}' has no meaning here")
            kind = str(match.lastgroup)
            self.tokens.append((kind, match[kind]))
            position = match.end()
        if sum(kind == "sign" and word not in "()" for kind, word in self.tokens) > MAX_OPERATIONS:
            raise InputError(f"Use at most {MAX_OPERATIONS} operations in a formula.", path)
        self.tokens.reverse()

    def error(self, problem: str) -> InputError:
        return InputError(
            f"Cannot read {shown(self.text)}: {problem}. Use numbers, names, + - * / ** and "
            "brackets, as in 2*a + b. A name with other characters goes in `backticks`.",
            self.path,
        )

    def take(self, *signs: str) -> str | None:
        if self.tokens and self.tokens[-1][0] == "sign" and self.tokens[-1][1] in signs:
            return self.tokens.pop()[1]
        return None

    def whole(self) -> Formula:
        formula = self.sum(0)
        if self.tokens:
            raise self.error(f"an operator is missing before '{self.tokens[-1][1]}'")
        return formula

    def sum(self, depth: int) -> Formula:
        formula = self.product(depth)
        while sign := self.take("+", "-"):
            formula = Formula(sign, operands=(formula, self.product(depth)))
        return formula

    def product(self, depth: int) -> Formula:
        formula = self.power(depth)
        while sign := self.take("*", "/", "%"):
            formula = Formula(sign, operands=(formula, self.power(depth)))
        return formula

    def power(self, depth: int) -> Formula:
        if depth > MAX_DEPTH:
            raise InputError(f"Nest a formula at most {MAX_DEPTH} deep.", self.path)
        if sign := self.take("+", "-"):
            operand = self.power(depth + 1)
            return operand if sign == "+" else Formula("negate", operands=(operand,))
        base = self.atom(depth)
        if self.take("**", "^"):
            return Formula("**", operands=(base, self.power(depth + 1)))
        return base

    def atom(self, depth: int) -> Formula:
        if self.take("("):
            return self.closed(self.sum(depth + 1))
        if not self.tokens or self.tokens[-1][0] == "sign":
            raise self.error("a number or a name is missing")
        kind, word = self.tokens.pop()
        if kind == "number":
            return Formula("number", float(word))
        if kind == "quoted" or not self.take("("):
            return Formula("name", word)
        if word not in self.functions:
            mend = suggest(word, self.functions).rstrip(".")
            raise self.error(f"'{word}' is no function. {mend}")
        operands = [self.sum(depth + 1)]
        while self.take(","):
            operands.append(self.sum(depth + 1))
        if word == "count":
            if any(operand.kind != "name" for operand in operands):
                raise self.error("count takes the names of parameters")
        elif (len(operands) > 1) != (word in _REDUCERS):
            raise self.error(f"{word} takes {'several values' if word in _REDUCERS else 'one'}")
        return self.closed(Formula(word, operands=tuple(operands)))

    def closed(self, formula: Formula) -> Formula:
        if not self.take(")"):
            raise self.error("a bracket is not closed")
        return formula


def _text(value: object, path: KeyPath, example: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"Expected text such as {example} but found {shown(value)}.", path)
    if len(value) > MAX_LENGTH:
        raise InputError(f"Use at most {MAX_LENGTH:,} characters in a formula.", path)
    return value.strip()


def _is_odd_name(text: str) -> bool:
    """Whether text that is no formula reads as a column's header, like `Efficiency [%]`."""
    outside = re.sub(r"\[[^\[\]]*\]|(?<=\s)\([^()]*\)|\(%\)", "", text).strip()
    return bool(outside) and not re.search(r"[*+^`'\"()\[\]]|\s[-/]|[-/]\s|^[-/]|[-/]$", outside)


def parse_formula(value: object, path: KeyPath, parameters: Collection[str] = ()) -> Formula:
    """With the names of the `parameters` that it is about, it may use `%` and `count`."""
    text = _text(value, path, '"loss" or "yield - 2*cost"')
    try:
        return _Parser(
            text, path, of_parameters=bool(parameters) and text not in parameters
        ).whole()
    except InputError:
        if _is_odd_name(text) and not re.match(r"[\d.,]+\s*\S*$", text):
            return Formula("name", text)
        raise


def parse_comparisons(
    value: object, path: KeyPath, parameters: Collection[str] = ()
) -> list[Comparison]:
    """The comparisons in a text: one in `a + b <= 1`, two in `0 <= a - b <= 1`."""
    text = _text(value, path, '"a + b <= 1"')
    cuts = [match for match in _RELATION.finditer(text) if match[1]]
    starts, ends = [0, *(cut.end() for cut in cuts)], [*(cut.start() for cut in cuts), len(text)]
    sides = [text[start:end] for start, end in zip(starts, ends, strict=True)]
    if not cuts or any(cut[1] == "!=" for cut in cuts) or not all(map(str.strip, sides)):
        raise InputError(f"{shown(text)} needs <=, >= or == between two sides.", path)
    comparisons = []
    formulas = [parse_formula(side, path, parameters) for side in sides]
    for cut, (left, right) in zip(cuts, pairwise(formulas), strict=True):
        relation = _SPELLINGS.get(cut[1], cut[1])
        slack = Formula("-", operands=(right, left) if "<" in relation else (left, right))
        if not slack.names:
            raise InputError(f"{shown(text)} compares two numbers. Put a name in it.", path)
        comparisons.append(Comparison(text, slack, relation.replace("<", ">")))
    return comparisons
