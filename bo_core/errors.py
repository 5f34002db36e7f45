"""The one error that bad input raises, in every layer."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence

from bo_core.messages import Message

KeyPath = tuple[str | int, ...]


class InputError(ValueError):
    """A user's mistake. The message says what is wrong and how to mend it.

    `path` leads to the offending entry of a campaign, such as ("parameters", "lr", "low"),
    so that the layer that read the file can name the line.
    """

    def __init__(self, message: str, path: Sequence[str | int] = ()) -> None:
        super().__init__(message, tuple(path))
        self.message = message
        self.path: KeyPath = tuple(path)

    def __str__(self) -> str:
        place = ".".join(str(key) for key in self.path)
        return Message(f"{place}: ", self.message) if place else self.message


def suggest(word: object, options: Iterable[object], otherwise: str = "") -> str:
    """A sentence that offers the option nearest to `word`, or else lists the options."""
    names = {str(option).casefold(): str(option) for option in options}
    close = difflib.get_close_matches(str(word).casefold(), names, n=1)
    if close:
        return f"Did you mean '{names[close[0]]}'?"
    if otherwise or not names:
        return otherwise or "Remove it."
    listed = list(names.values())
    return f"Use one of: {', '.join(listed[:30])}{', …' if len(listed) > 30 else ''}."
