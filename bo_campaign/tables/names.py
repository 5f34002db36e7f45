"""Matching headers with names, whatever their letter case, spaces and units."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence

from bo_campaign.text import unescape
from bo_campaign.wording import fold

_BRACKETED = re.compile(r"(.*?\S)\s*(?:\[([^][]*)]|\(([^()]*)\))", re.DOTALL)
_TRAILING = re.compile(r"(.*?\S)(?:\s*[/,]\s*|\s+in\s+|\s+|(?=%))(\S+)", re.DOTALL)
_NOT_A_UNIT = re.compile(r"sd|se|sem|std.*|stdev|err.*|pred.*|exp[e.].*|target|plan.*|calc.*|±.*")
_COMMON_UNIT = re.compile(
    r"%|(?:wt|mol|vol)%|°[cf]?|k|[kmunc]?(?:m|g|l|s|mol|pa|bar|v|a|w|hz)"
    r"|h|min|d|rpm|ppm|equiv|psi|atm|au"
)
_UNIT_SPELLINGS = {
    **dict.fromkeys(("degc", "oc", "c", "celsius", "degreesc"), "°c"),
    **dict.fromkeys(("pct", "percent"), "%"),
    **dict.fromkeys(("hr", "hrs", "hour", "hours"), "h"),
    **dict.fromkeys(("mins", "minute", "minutes"), "min"),
    **dict.fromkeys(("sec", "second", "seconds"), "s"),
    **dict.fromkeys(("eq", "equivalents"), "equiv"),
    "mol/l": "m",
    "mmol/l": "mm",
}
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")


def same_unit(first: str, second: str) -> bool:
    return _unit_key(first) == _unit_key(second)


def is_unit(text: str) -> bool:
    """Whether text on its own, outside brackets, is surely a unit."""
    return all(_COMMON_UNIT.fullmatch(part) for part in _unit_key(text).split("/"))


def _unit_key(unit: str) -> str:
    key = re.sub(r"[ .^]", "", fold(unit.replace("º", "°"))).replace("μ", "u")
    return _UNIT_SPELLINGS.get(key, key)


@functools.lru_cache(maxsize=4096)
def split_unit(header: str) -> tuple[str, str | None]:
    """`Temp [°C]`, `Temp (°C)`, `Temp / °C` and `Temp in °C` → (`Temp`, `°C`)."""
    if len(header) > 200:
        return header, None
    if found := _BRACKETED.fullmatch(header.translate(_WIDE_BRACKETS)):
        unit = (found[2] or found[3] or "").strip()
        return (header, None) if _NOT_A_UNIT.fullmatch(fold(unit)) else (found[1], unit or None)
    found = _TRAILING.fullmatch(header)
    # A lone letter more often tells two columns apart ("part A") than it names a unit.
    if found and is_unit(found[2]) and not re.search(r"\w \w$", header.replace(" in ", "/")):
        return found[1], found[2]
    return header, None


@functools.lru_cache(maxsize=16384)
def _keys(text: str) -> tuple[str, str, str, str]:
    """Ever looser spellings of a name."""
    compact = functools.partial(re.sub, r"[\s_]+|(?<=\w)-(?=\w)", "")
    text = unescape(text)  # as in a CSV file of ours, where -logP is '-logP
    bare = text.lstrip("'") if unescape(text) != text else text
    return text, fold(bare), compact(fold(bare)), compact(fold(split_unit(bare)[0]))


def match_columns(header: Sequence[str], names: Sequence[str]) -> dict[str, list[int]]:
    """Name → the columns that fit it best. A column that fits one name closely fits no other."""
    matches: dict[str, list[int]] = {}
    free = {column: _keys(text) for column, text in enumerate(header) if text}
    for looseness in range(4):
        columns: dict[str, list[int]] = {}
        for column, keys in free.items():
            columns.setdefault(keys[looseness], []).append(column)
        for name in names:
            if name not in matches and (found := columns.get(_keys(name)[looseness])):
                matches[name] = found
                for column in found:
                    free.pop(column, None)
    return matches
