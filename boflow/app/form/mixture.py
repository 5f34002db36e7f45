"""The mixture: settings that add up to a total, of which a recipe may hold only so many."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from boflow.api.starting import in_formula
from boflow.app.form.fields import NAME, NUMBER, Data, Reading, in_old_order, names_in, put
from boflow.app.form.spelling import lines, listed, number, spell, spell_all

_SUM = re.compile(rf"((?:(?:{NAME})\s*\+\s*)+(?:{NAME}))\s*==\s*({NUMBER})")
_COUNT = re.compile(r"count\((.*)\)\s*<=\s*(\d+)")


@dataclass(frozen=True)
class Mixture:
    """`texts` are the constraints that state it."""

    parts: frozenset[str] = frozenset()
    total: float | None = None
    most: float | None = None
    texts: list[str] = field(default_factory=list, compare=False)


def find(data: Data) -> Mixture:
    """The first sum of ranges. Any further ones are left to the field of limits."""
    ranges = {name for name, keys in data.get("parameters", {}).items() if "low" in keys}
    constraints = listed(data.get("constraints"))
    for text in constraints:
        if (total := _SUM.fullmatch(text)) and (parts := frozenset(names_in(total[1]))) <= ranges:
            for other in constraints:
                if (count := _COUNT.fullmatch(other)) and set(names_in(count[1])) == parts:
                    return Mixture(parts, float(total[2]), int(count[2]), [text, other])
            return Mixture(parts, float(total[2]), None, [text])
    return Mixture()


def fields_of(data: Data) -> dict[str, str]:
    mixture = find(data)
    others = [text for text in listed(data.get("constraints")) if text not in mixture.texts]
    numbers = {"mixture.total": mixture.total, "mixture.most": mixture.most}
    return {"constraints": spell_all(others)} | {n: spell(x) for n, x in numbers.items() if x}


def apply(reading: Reading, base: Data, data: Data) -> None:
    """Give `data`, whose parameters are in place, its constraints."""
    old, entries = find(base), reading.entries
    named = reading.named("p").items()
    parts = [name for row, name in named if name and entries[f"{row}.kind"] == "part"]
    total, most = (reading.value(f"mixture.{key}", number) for key in ("total", "most"))
    new = Mixture(frozenset(parts), total, most) if parts else Mixture()
    if new == old and "constraints" not in entries.typed:
        return
    if len(parts) == 1:
        reading.faults["mixture.total"] = "A mixture needs two parts or more. Add another."
    elif parts and total is None:
        reading.faults.setdefault("mixture.total", "Give the total, such as 100.")
    texts, names = old.texts if new == old else [], list(map(in_formula, parts))
    if new != old and parts:
        texts.append(f"{' + '.join(names)} == {spell(total)}")
        if most is not None:
            texts.append(f"count({', '.join(names)}) <= {spell(most)}")
            _let_be_absent([data["parameters"].get(name, {}) for name in parts])
    texts = [*texts, *lines(entries["constraints"])]
    put(data, "constraints", in_old_order(texts, listed(base.get("constraints"))))


def _let_be_absent(parts: list[Data]) -> None:
    """Unless the user has said which may be absent, all may: `low` is then the least amount."""
    if not any(keys.get("or_zero") or not keys.get("low") for keys in parts):
        for keys in parts:
            keys["or_zero"] = True
