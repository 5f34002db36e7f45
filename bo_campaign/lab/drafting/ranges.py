"""From a setting's values to its definition, and from several settings to a sum that they obey."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

import numpy as np

from bo_campaign.lab.drafting.columns import Column
from bo_campaign.record.doubts import UsualRange
from bo_campaign.remedies import Mend
from bo_campaign.wording import counted, show
from bo_core.messages import Message
from bo_core.problem.definitions import MAX_PARAMETERS

MIN_STEPS, MAX_STEPS = 4, 200
SUM_TOLERANCE = 0.015
"""Parts that were each rounded, such as 0.33 three times, miss their total by about this share."""

_SAMPLED_ROWS = 300


@dataclass(frozen=True)
class Mixture:
    """Columns that sum to `total` in `obeying` of the table's `rows`. An empty part counts as 0."""

    columns: list[Column]
    total: float
    obeying: int
    rows: int

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


def define(column: Column, in_mixture: bool, slips: Collection[int]) -> None:
    """Set the column's `definition`, and as its `reason` the guesses that were made."""
    unit = {"unit": column.unit} if column.unit else {}
    doubted = {column.values[row] for row in slips}
    levels = [level for level in column.levels if level not in doubted]
    if column.is_numeric and (column.blank == 0 or (in_mixture and None in column.values)):
        levels = sorted({0.0, *levels})
    elif column.blank is not None and column.blank not in levels:
        levels.append(column.blank)
    if column.is_numeric:
        levels = [_plain(level) for level in levels]
    if len(levels) == 1:
        column.definition = {"choices": levels, **unit}
        way = Mend.GIVE_RANGE if column.is_numeric else "add choices"
        column.reason = Message("it never varies, so it is held there; to vary it, ", way)
    elif not column.is_numeric or (levels == [0, 1] and not in_mixture):
        column.definition = {"choices": levels, **unit}
        column.reason = f"the {len(levels)} values that were tried"
    else:
        column.definition = {"low": levels[0], "high": levels[-1]}
        column.reason = f"the range of the {counted(len(levels), 'value')} tried"
        if not in_mixture and _is_logarithmic(levels):
            is_whole = all(isinstance(level, int) for level in levels)
            column.definition |= _widened(levels[0], levels[-1], log=True)
            column.definition |= {"log": True, **({"type": "int"} if is_whole else {})}
            column.reason += "; they spread evenly on a log scale"
        elif step := _step(levels):
            column.definition["step"] = step
            column.reason += "; all lie on this step"
        else:
            column.definition |= _widened(levels[0], levels[-1], log=False)
        column.definition |= unit
    if column.blank is not None and not in_mixture:
        column.reason = Message(column.reason, f"; an empty cell means {column.blank}")


def leave_room(columns: Sequence[Column]) -> None:
    """Make the steps finer where the table has tried nearly all their grid."""
    size, stepped = 1.0, [column for column in columns if "step" in column.definition]
    for keys in (column.definition for column in columns):
        steps = (keys["high"] - keys["low"]) / keys["step"] if "step" in keys else math.inf
        size *= len(keys["choices"]) if "choices" in keys else steps + 1
    if 0.8 * size > len(set(zip(*(column.values for column in columns), strict=True))):
        return
    for column in stepped:
        step = column.definition["step"]
        is_odd = isinstance(step, int) and step % 2
        column.definition["step"] = 1 if is_odd else _plain(step / 2)


def _plain(value: float | Decimal) -> float:
    rounded = float(f"{value:.12g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 1e12 else rounded


def _is_logarithmic(levels: Sequence[float]) -> bool:
    low, high = levels[0], levels[-1]
    if len(levels) < 3 or low <= 0 or high < 15 * low:
        return False
    even = np.linspace(0, 1, len(levels))
    linear, log = (
        np.abs((x - x[0]) / np.ptp(x) - even).mean() for x in (np.array(levels), np.log(levels))
    )
    return bool(log < 0.6 * linear)


def _widened(low: float, high: float, log: bool) -> dict[str, float]:
    """A range without a step, rounded outwards to the digits that matter."""
    ends = {}
    for key, end, rounding in (("low", low, ROUND_FLOOR), ("high", high, ROUND_CEILING)):
        digit = Decimal(10) ** (Decimal(str(end if log else high - low)).adjusted() - 2)
        ends[key] = _plain((Decimal(str(end)) / digit).to_integral_value(rounding) * digit)
    return ends


def _step(levels: Sequence[float]) -> float | None:
    """The widest step on which all levels lie, but fine enough to try values in between."""
    offsets = [Decimal(str(level)) - Decimal(str(levels[0])) for level in levels[1:]]
    last_digit = Decimal(10) ** min(int(offset.as_tuple().exponent) for offset in offsets)
    common = math.gcd(*(int(offset / last_digit) for offset in offsets)) * last_digit
    span, is_whole = offsets[-1], all(isinstance(level, int) for level in levels)
    if span > MAX_STEPS * common:
        return _plain(common) if is_whole and span < 1e9 * float(common) else None
    powers = (Decimal(10) ** (common.adjusted() - shift) for shift in range(14))
    rounder = (Decimal(digit) * power for power in powers for digit in ("5", "2.5", "2", "1"))
    for step in (common, *rounder):
        is_usable = step <= common and not common % step and not (is_whole and step % 1)
        if is_usable and (span >= MIN_STEPS * step or (is_whole and step == 1)):
            return _plain(step) if span <= MAX_STEPS * step else None
    return None


def find_slips(column: Column) -> dict[int, str]:
    """Rows whose value stands alone and far off. In a range, it would lead to such proposals."""
    if not column.is_numeric or (usual := UsualRange.among([], column.filled)) is None:
        return {}
    if _is_logarithmic(column.levels):
        return {}
    return {
        row: f"{show(value, 15)} may be a slip for {show(guess, 12)}, so the range leaves it out."
        for row, value in enumerate(column.values)
        if value is not None
        and usual.is_far(value)
        and (guess := usual.guess(value)) is not None
        and column.filled.count(value) == 1
    }


def find_respellings(column: Column) -> Iterator[str]:
    """Choices that differ only as X-Phos and XPhos do. They are kept apart, as they may be two."""
    seen: dict[str, str] = {}
    for text in () if column.is_numeric else map(str, column.levels):
        first = seen.setdefault(re.sub(r"[\s_]|(?<=\w)-(?=[a-z])|[.,;]$", "", text.lower()), text)
        if first != text:
            yield f"'{first}' and '{text}' are two choices of {column.name}. Should they be one?"


def find_mixtures(columns: Sequence[Column]) -> list[Mixture]:
    """Sets of columns, no two of which share one, whose sum is the same in nearly every row."""
    parts = [c for c in columns if c.is_numeric and c.levels and c.levels[0] >= 0]
    parts = [c for c in parts if len(c.levels) > 1 or None in c.values][:MAX_PARAMETERS]
    mixtures = []
    while len(parts) > 1 and (mixture := _best_mixture(parts)):
        mixtures.append(mixture)
        parts = [column for column in parts if column not in mixture.columns]
    return mixtures


def _best_mixture(columns: Sequence[Column]) -> Mixture | None:
    every = np.nan_to_num(np.array([column.values for column in columns], dtype=float).T)
    rows = np.unique(every, axis=0)
    rows = rows[:: math.ceil(len(rows) / _SAMPLED_ROWS)]  # (rows, columns)
    spans, fitting = np.ptp(rows, axis=0), []
    for subset, sums in _candidate_sums(rows):
        total = float(np.median(sums))
        misses = np.abs(sums - total)
        # A large, steady column would hide whatever small one is added to it.
        moves = (spans[subset] > 4 * SUM_TOLERANCE * total).sum() >= 2
        if total > 0 and moves and (misses <= SUM_TOLERANCE * total).mean() >= 0.85:
            typical = round(float(np.quantile(misses, 0.8)) / total, 9)
            fitting.append((typical, -len(subset), subset, total))
    for _, _, subset, total in sorted(fitting):
        if len(np.unique(rows[:, subset], axis=0)) < 4:
            continue
        roundest = float(f"{total:.1g}")
        total = roundest if abs(roundest - total) <= SUM_TOLERANCE * total else total
        obeying = np.abs(every[:, subset].sum(1) - total) <= SUM_TOLERANCE * total
        return Mixture([columns[i] for i in subset], _plain(total), int(obeying.sum()), len(every))
    return None


def _candidate_sums(rows: np.ndarray) -> Iterator[tuple[list[int], np.ndarray]]:
    """Each run of neighbouring columns, and those that least squares needs to make a constant."""
    running = np.hstack([np.zeros((len(rows), 1)), rows.cumsum(1)])
    for first in range(rows.shape[1]):
        for end in range(first + 2, rows.shape[1] + 1):
            yield list(range(first, end)), running[:, end] - running[:, first]
    weights = np.linalg.lstsq(rows, np.ones(len(rows)))[0]
    subset = np.flatnonzero(weights > 0.5 * weights.max()).tolist()
    if len(rows) > rows.shape[1] + 1:
        yield subset, rows[:, subset].sum(1)
