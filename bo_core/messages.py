"""Messages that keep their remedies as data, so that each way in can say them in its own words."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from enum import Enum
from typing import NamedTuple


class Remedy(Enum):
    """Words that name a key, a command or an option. A member's value is their template.

    A way in that has other controls, such as the lab page, keeps a table of its own templates.
    """

    def __call__(self, **values: object) -> Message:
        return Message(Advice(self, values))


class Advice(NamedTuple):
    """A remedy, with the values for its template."""

    remedy: Remedy
    values: Mapping[str, object]


class Message(str):
    """A text made of `parts`. As a string it has the words of the file and the commands.

    `str` keeps the parts, also that of an error, but an f-string does not. So build a longer
    message like this: `Message(f"{path}: ", error)`.
    """

    parts: tuple[str | Advice, ...]

    def __new__(cls, *parts: object) -> Message:
        flat = tuple(piece for part in parts for piece in _pieces(part))
        self = super().__new__(cls, _worded(flat, {}))
        self.parts = flat
        return self

    def __getnewargs__(self) -> tuple[str | Advice, ...]:  # type: ignore[override]
        return self.parts

    def __str__(self) -> str:
        return self

    @classmethod
    def joined(cls, separator: str, texts: Iterable[object]) -> Message:
        return cls(*[part for text in texts for part in (separator, text)][1:])

    def worded(self, templates: Mapping[Remedy, str]) -> str:
        """The text, with these templates in place of the remedies' own."""
        return _worded(self.parts, templates)


def _pieces(part: object) -> tuple[str | Advice, ...]:
    if isinstance(part, Advice):
        return (part,)
    text = part() if isinstance(part, Remedy) else str(part)
    return text.parts if isinstance(text, Message) else (text,)


def _worded(parts: tuple[str | Advice, ...], templates: Mapping[Remedy, str]) -> str:
    return "".join(
        templates.get(part.remedy, part.remedy.value).format_map(part.values)
        if isinstance(part, Advice)
        else part
        for part in parts
    )


class FileRemedy(Remedy):
    """Those that name a key of a problem's definition."""

    ORDER_ENDS = "low ({low}) must be below high ({high})."
    FIX_VALUE = "To fix the value, write {{choices: [{value}]}}."
    ALLOW_ZERO = "An amount can be left out only with `or_zero` or `low: 0`."
    RAISE_LOW = "or_zero adds 0 below a range. Raise low to the least useful amount, or remove it."
    FORBID_CHOICES = "Use `forbidden` for its choices."
    NAME_OUTCOME = "Name an outcome, in an objective or under `subject_to`."
    CHANGE_LIMITS = "Correct it, or change the limits under `outcomes`."
    DROP_SOURCE = "take it out of `learn_from`"
