"""Which columns are settings. The evidence is a column's name, its values and its place."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from bo_campaign.lab.drafting.columns import Column
from bo_campaign.lab.drafting.ranges import find_mixtures
from bo_campaign.wording import fold
from bo_core.problem.parameters import MAX_CHOICES
from bo_core.status import Status

_EXPORTED = re.compile(r"(?:config[/.]|params?[_.])(.+)", re.DOTALL)
"""How Ray Tune, Optuna, MLflow and scikit-learn mark the settings in their exports."""

# The first five match a whole name, and the others any word of it.
_RECIPE = re.compile(
    r"(?:recipe|rezept|formulation|formula|mix|mixture|blend|design|condition)"
    r"(?: (?:id|no|nr|number|code))?"
)
_LABEL = re.compile(
    r"(?:(?:run|trial|sample|entry|exp|expt|experiment|test|row|vial|well|batch|rep|replicate"
    r"|iteration|round)(?: (?:id|no|nr|number|name|code))?|id|no|nr|index|idx|number|name|code"
    r"|barcode|seed|campaign|eln|unnamed \d+|)"
)
_DATE = re.compile(r"(?:.* )?(?:date|datum|datetime|timestamp)(?: .*)?")
_NOTES = re.compile(r"notes?|comments?|remarks?|observations?|description|bemerkung(?:en)?")
_RECORD = re.compile(
    r"(?:.* )?lot(?: (?:no|nr|number))?|operator|chemist|analyst|user|who|initials|instrument"
    r"|plate(?: (?:id|no|nr|number))?"
)
_RESULT = re.compile(
    r"\b(?:yield|conversion|selectivity|purity|impurity|ee|ton|tof|area|product|efficiency|score"
    r"|loss|accuracy|error|err|sd|std|stdev|sem|cost|result|predicted|measured|ausbeute)\b"
)
_SETTING = re.compile(
    r"\b(?:temp\w*|time|t|duration|pressure|p ?h|conc\w*|molarity|equiv\w*|eq|ratio|load\w*|amount"
    r"|volume|flow|speed|rpm|power|dose|solvent|cosolvent|base|acid|ligand|catalyst|additive)\b"
)


def assign_roles(columns: Sequence[Column]) -> None:
    """Give a role to each column that has none. The goal's columns have theirs."""
    _as_exported(columns)
    for column in columns:
        _by_name(column)
    _by_recipe(columns)
    for mixture in find_mixtures([c for c in columns if c.role in ("", "parameter")]):
        for column in mixture.columns:
            column.decide("parameter", "")
    for column in columns:
        if not column.role:
            _by_values(column, columns)
    _by_place(columns)
    for column in columns:
        column.decide("parameter", "")


def _words(column: Column) -> str:
    return " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name))))


def _as_exported(columns: Sequence[Column]) -> None:
    """A tuner's export names its settings. The rest are metrics and facts about the run."""
    marked = {c: found[1] for c in columns if (found := _EXPORTED.fullmatch(c.name)) and c.filled}
    for column in columns if marked else ():
        if column in marked:
            column.name = marked[column]
            column.decide("parameter", "")
        elif fold(column.name) != "status":
            column.decide("left out", "the export does not list it as a setting")


def _by_recipe(columns: Sequence[Column]) -> None:
    """A recipe's number is no setting, and neither is what differs between its runs."""
    for label in columns:
        if not (_RECIPE.fullmatch(_words(label)) and len(label.levels) >= 4):
            continue
        others = [c for c in columns if c is not label and c.role in ("", "parameter")]
        if any(_follows(column, label) for column in others):
            label.decide("left out", "a recipe's number")
            for column in others:
                if column.is_numeric and len(column.levels) > len(label.levels):
                    column.decide("left out", "it differs between runs of one recipe")


def _follows(column: Column, label: Column) -> bool:
    """Whether a column varies, but never between rows with the same label."""
    pairs = set(zip(label.values, column.values, strict=True))
    return len(column.levels) > 1 and len(pairs) == len(set(label.values))


def _counts_up(column: Column, others: Sequence[Column]) -> bool:
    """As 1, 2, 2, 3, 5 does. A sorted factor does too, but no other column follows that."""
    steps = np.diff(column.filled)
    is_rising = len(column.levels) >= 5 and (steps >= 0).all() and not (steps % 1).any()
    return bool(
        is_rising
        and (steps[steps > 0] == 1).mean() >= 0.7
        and any(_follows(other, column) for other in others)
    )


def _by_name(column: Column) -> None:
    words = _words(column)
    is_status = all(Status.from_word(word) for word in column.levels)
    if not column.filled:
        column.decide("left out", "it is empty")
    elif fold(column.name) == "status":
        column.decide(*(("status", "") if is_status else ("left out", "a remark")))
    elif _NOTES.fullmatch(words):
        column.decide("notes", "")
    elif column.holds_dates or _DATE.fullmatch(words):
        column.decide("left out", "dates")
    elif _LABEL.fullmatch(words):
        column.decide("left out", "a label or a running number")
    elif _RECORD.fullmatch(words):
        column.decide("record", "kept with each trial, not modelled")
    elif column.is_numeric and _RESULT.search(words) and not _SETTING.search(words):
        column.decide("left out", "its name suggests that it was measured")


def _by_values(column: Column, columns: Sequence[Column]) -> None:
    rows, count = len(column.values), len(column.levels)
    others = [c for c in columns if c.role in ("", "parameter") and c is not column]
    may_be_label = any(len(c.levels) > 1 for c in others) and not _SETTING.search(_words(column))
    may_be_absent = not column.is_numeric and _SETTING.search(_words(column))
    if 2 * len(column.filled) < rows and not may_be_absent:
        column.decide("left out", f"only {len(column.filled)} of {rows} rows have a value")
    elif not column.is_numeric and count > MAX_CHOICES:
        column.decide("left out", f"it has more than {MAX_CHOICES:,} different texts")
    elif not column.is_numeric:
        if may_be_label and rows >= 5 and count > 0.9 * rows:
            column.decide("left out", "nearly every row has another text, as with labels")
    elif may_be_label and _counts_up(column, others):
        column.decide("left out", "a running number")
    elif twin := next((c for c in others if c.index < column.index and _repeats(column, c)), None):
        column.decide("left out", f"it repeats '{twin.header}' in another unit")


def _repeats(column: Column, other: Column) -> bool:
    """Whether two columns of one name hold the same quantity, as Time (s) and Time (min) do."""
    if not other.is_numeric or fold(column.name) != fold(other.name):
        return False
    pairs = np.array([column.values, other.values], dtype=float)
    pairs = pairs[:, np.isfinite(pairs).all(0)]
    varies = pairs.size > 0 and np.ptp(pairs, axis=1).all()
    return bool(varies and np.corrcoef(pairs)[0, 1] > 0.9999)


def _by_place(columns: Sequence[Column]) -> None:
    """People write settings first and results last, and a measurement seldom repeats a value."""
    goal = min(column.index for column in columns if column.role == "outcome")
    before = [c for c in columns if c.index < goal and c.role in ("", "parameter")]
    if not any(len(column.levels) > 1 for column in before):
        return
    for column in columns:
        if column.index > goal and (_is_fine(column) or not _SETTING.search(_words(column))):
            column.decide("left out", "it stands after the result, so it was probably measured")
    # Where every column is finely varied, an earlier optimiser chose the settings.
    if all(_is_fine(column) or len(column.levels) == 1 for column in before):
        return
    run = list(takewhile(lambda c: not c.role and _is_varied(c), reversed(before)))
    if len(run) == len(before):
        run = list(takewhile(_is_fine, run))
    are_readings = len(run) >= 3 or any(map(_is_fine, run))
    for column in run if are_readings else ():
        if _SETTING.search(_words(column)):
            column.is_unsure = True
        else:
            column.is_unsure = len(run) < 3 or not _is_fine(column)
            column.decide("left out", "it takes many values, as measurements do")


def _is_varied(column: Column) -> bool:
    return column.is_numeric and len(column.levels) >= max(5, min(0.5 * len(column.filled), 200))


def _is_fine(column: Column) -> bool:
    if not column.is_numeric or len(column.levels) < max(5, min(0.7 * len(column.filled), 200)):
        return False
    digits = [len(f"{value:.10e}".split("e")[0].strip("-0")) - 1 for value in column.levels]
    return bool(np.median(digits) >= 3)
