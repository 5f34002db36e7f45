"""What the report's sections are made of. page.html draws each by its `kind`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Chart:
    """`width` is in sixths of the page."""

    title: str
    figure: dict[str, Any]
    caption: str = ""
    width: int = 3
    kind = "chart"


@dataclass(frozen=True)
class TableBlock:
    header: list[str]
    rows: list[list[Any]]
    caption: str = ""
    sortable: bool = False
    kind = "table"


@dataclass(frozen=True)
class Note:
    """`tone` is plain, good, caution or heading."""

    text: str
    tone: str = "plain"
    kind = "note"


@dataclass(frozen=True)
class Card:
    """Each of `figures` is a number, what it is, and a remark. `tone` is measured or model."""

    title: str
    figures: list[tuple[str, str, str]]
    text: str
    tone: str = ""
    kind = "card"


@dataclass(frozen=True)
class Sliders:
    """A slider for each of `weights`. They pick the option whose `shortfalls` weigh least."""

    weights: dict[str, float]
    options: list[str]
    shortfalls: list[list[float]]
    tie_break: float
    kind = "sliders"


@dataclass(frozen=True)
class Command:
    text: str
    kind = "command"


Block = Chart | TableBlock | Note | Card | Sliders | Command


@dataclass(frozen=True)
class Section:
    """`more` stays folded under `more_title` until the reader opens it."""

    title: str
    blocks: list[Block]
    more_title: str = ""
    more: list[Block] = field(default_factory=list)
