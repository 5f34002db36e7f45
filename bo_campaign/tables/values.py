"""What one cell means: no value, a choice, a plausible setting, or a fault to explain."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from bo_campaign.remedies import Mend
from bo_campaign.tables.cells import Cell, Special, text_of
from bo_campaign.tables.numbers import readings
from bo_campaign.text import as_cell, unescape
from bo_campaign.wording import fold
from bo_core.checks import is_number
from bo_core.messages import Message
from bo_core.records import Scalar

if TYPE_CHECKING:
    from bo_core.problem.parameters import Parameter

_NO_VALUE = re.compile(
    r"-*|\?+|\.+|n/?a|n\. ?a\.?|<na>|nan|null|none|nil|missing|unknown|empty|blank"
    r"|no (?:data|results?)(?: yet)?|t\.?b\.?[acdm]\.?|to[ -]?do|to be \w+|not yet(?: \w+)?"
    r"|not (?:measured|done|run|tested|available"
    r"|analy[sz]ed|determined|started|ready|finished)(?: yet)?|pending|planned|queued|scheduled"
    r"|running|ongoing|open|outstanding|later|wait(?:ing)?(?: for \w+)?|awaiting(?: \w+)?"
    r"|in progress|wip|offen|ausstehend|steht aus|folgt|fehlt|läuft|noch (?:nicht|offen)(?: \w+)?"
    r"|k\. ?a\.?|en attente|en cours|à faire|pas encore|pendiente|in attesa"
)
_DATE = re.compile(
    r"\d{1,4}([./-])\d{1,2}\1\d{1,4}(?:[ t].*)?|\d{1,2}/\d{1,2}|\d{1,2}\.\d{1,2}\."
    r"|(?:\d{1,2}[ .-]+)?(?:jan|feb|m[aä]r|mrz|apr|ma[iy]|ju[nl]|aug|sep|o[ck]t|nov|de[cz])"
    r"(?:[ .-]+\d{1,4})?"
)
_TRUTH = {
    **dict.fromkeys(("true", "yes", "on", "1", "wahr", "ja", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "no", "off", "0", "falsch", "nein", "faux", "falso"), False),
}


def has_no_value(cell: Cell) -> bool:
    """Whether a cell is empty, or says in words that there is no value (yet)."""
    if not isinstance(cell, str) or cell[-1:].isdigit():
        return False
    return not cell or bool(_NO_VALUE.fullmatch(fold(cell).strip("()[]")))


def is_date(cell: Cell) -> bool:
    if isinstance(cell, Special):
        return cell.kind == "date"
    return isinstance(cell, str) and bool(_DATE.fullmatch(fold(cell)))


def numeric_range(parameter: Parameter) -> tuple[float, float] | None:
    if not all(map(is_number, parameter.choices or ())):
        return None
    return parameter.least, parameter.high


def is_plausible(parameter: Parameter, value: float) -> bool:
    """Whether a value is near enough to the range not to be a slip of the finger or of units."""
    limits = numeric_range(parameter)
    if limits is None:
        return True
    low, high = limits
    if parameter.log:
        return low / 5 <= value <= high * 5
    margin = (high - low) or abs(high)
    return low - margin <= value <= high + margin


def match_choice(cell: Cell, choices: Sequence[Scalar]) -> Scalar | None:
    """The one choice that a cell spells, by ever looser comparisons."""
    text = text_of(cell)
    for spelling in (text, unescape(text)):
        for choice in choices:
            if str(choice).strip() == spelling:
                return choice
    loose = fold(unescape(text))
    numbers = {(reading.value, reading.unit) for reading in readings(text)}
    tests: list[Callable[[Scalar], bool]] = [
        lambda choice: fold(as_cell(str(choice))) == loose,
        lambda choice: isinstance(choice, bool) and _TRUTH.get(loose) is choice,
        lambda choice: choice == "null" and loose == "none",
        lambda choice: str(choice)[:1] == "[" and _bare(str(choice)) == _bare(text),
        # A spreadsheet turns the text 007 into 7, and 0.50 into 0,5.
        lambda choice: any((r.value, r.unit) in numbers for r in readings(str(choice))[:1]),
    ]
    for test in tests:
        if len(fitting := {choice for choice in choices if test(choice)}) == 1:
            return fitting.pop()
    return None


def _bare(text: str) -> str:
    """A list without the spaces and quotes in which its spellings differ."""
    return re.sub(r"""[\s'"]""", "", text).replace("None", "null").lower()


def explain(cell: str | Special) -> str:
    """Why a cell is no value, and the mend."""
    text = text_of(cell)[:80]
    kind = cell.kind if isinstance(cell, Special) else None
    if kind == "formula" or text.startswith("="):
        return (
            f"the formula {text} has no stored value. "
            "Open the file in Excel or LibreOffice and save it, or type the value."
        )
    if kind == "error" or text.startswith(("#", "Err:")):
        return f"{text} is a spreadsheet error. Mend the formula, type the value or empty the cell."
    if is_date(cell):
        return (
            f"'{text}' is a date or a time; spreadsheets turn entries such as 1.5 into one. "
            "Format the cell as a number (as text, for a choice) and type the value again."
        )
    if text[0] in "<>≤≥~≈":
        return Message(
            f"'{text}' is a limit or a guess. Type the number that should count for it. ",
            Mend.DECLARE_OUTCOME,
        )
    return f"'{text}' is not a number. Type just one number, or leave the cell empty."
