"""Values of a campaign file as the texts of form fields, and back. Nothing here judges them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from bo_core.errors import InputError
from bo_core.records import as_scalar
from boflow.api.values import readings, show

_ENDS = {">=": "low", "<=": "high", ">": "above", "<": "below"}
_TERM = re.compile(r"(.+?)\s*(>=|<=|>|<|=)\s*(.+)")


def spell(value: Any) -> str:
    return show(as_scalar(value), 15)


def spell_all(values: Any) -> str:
    """One value, or several, a line each."""
    return "\n".join(map(spell, listed(values)))


def listed(values: Any) -> list[Any]:
    return [] if values is None else values if isinstance(values, list) else [values]


def lines(text: str) -> list[str]:
    """Also the cells of a row that is pasted from a spreadsheet."""
    return [line.strip() for line in re.split(r"[\n\t]", text) if line.strip()]


def items(text: str, known: Iterable[Any] = ()) -> list[str]:
    """As `lines`, but people also write a list on one line: `DMF, THF, 1,4-dioxane`."""
    found = lines(text)
    if len(found) != 1 or found[0] in map(spell, known):
        return found
    found = re.split(r"\s*[,;]\s+", found[0].rstrip(",;"))
    if len(found) == 1 and "," in re.sub(r"\w,\w'?-|^\d+,\d+$", "", found[0]):
        raise InputError("Put each on a line of its own, or a space after each comma.")
    return found


def number(text: str) -> int | float | None:
    """None for an empty text. As in a campaign file, the point of 1.250 is a decimal mark."""
    if not (text := text.strip()):
        return None
    options = [reading for reading in readings(text) if reading.unit is None]
    if not options:
        raise InputError(f"'{text}' is not a number. Type just the number.")
    if len(options) > 1 and options[0].decimal != ".":
        first, second = (spell(option.value) for option in options)
        raise InputError(f"'{text}' could be {first} or {second}. Type one of these.")
    value = options[0].value
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def value(text: str, known: Iterable[Any] = ()) -> Any:
    """A known value that is spelt so, or else a plain number, or else the text."""
    for each in known:
        if spell(each) == text:
            return each
    is_number = re.fullmatch(r"-?(?:0|[1-9]\d*)(?:[.,]\d+)?(?:e[-+]?\d+)?", text)
    return number(text) if is_number else text


def spell_combination(combination: Any) -> str:
    """`solvent = THF | DMF; temperature > 66`."""
    terms = []
    for name, entry in combination.items():
        if isinstance(entry, dict):
            terms += [f"{name} {s} {spell(entry[end])}" for s, end in _ENDS.items() if end in entry]
        else:
            terms.append(f"{name} = {' | '.join(map(spell, listed(entry)))}")
    return "; ".join(terms) or "the usual values"


def combination(line: str, parameters: dict[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for term in filter(None, map(str.strip, line.split(";"))):
        if not (parts := _TERM.fullmatch(term)):
            raise InputError(f"'{term}': write it as name = value, with ; between two settings.")
        name, sign, text = parts.groups()
        if name in found and (sign == "=" or not isinstance(found[name], dict)):
            raise InputError(f"'{line}' names {name} twice. Put | between two values of it.")
        if sign == "=":
            choices = listed(parameters.get(name, {}).get("choices"))
            values = [value(each.strip(), choices) for each in text.split("|")]
            found[name] = values if len(values) > 1 else values[0]
        else:
            found[name] = found.get(name, {}) | {_ENDS[sign]: number(text)}
    return found


def spell_words(words: Any) -> str:
    return "; ".join(f"{word} = {spell(amount)}" for word, amount in (words or {}).items())


def words(text: str) -> dict[str, Any]:
    """`trace = 1; NR = 0`."""
    pairs = [term.rpartition("=") for term in text.split(";") if term.strip()]
    if not all(word.strip() and amount.strip() for word, _, amount in pairs):
        raise InputError("Write it like trace = 1; NR = 0.")
    return {word.strip(): number(amount) for word, _, amount in pairs}


def verdicts(text: str) -> dict[str, Any]:
    """`stable`, or `stable = pass; gelled = fail`."""
    terms = (map(str.strip, term.partition("=")) for term in text.split(";") if term.strip())
    known = {"True": True, "False": False, "true": True, "false": False}
    return {name: known.get(word, value(word or "pass")) for name, _, word in terms}


def share(text: str) -> float | None:
    """From a percentage. Below 1, it is taken as the share itself."""
    amount = number(text.removesuffix("%"))
    return amount if amount is None or amount < 1 else round(amount / 100, 12)
