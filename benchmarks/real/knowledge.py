"""What a contender is told beforehand, under each condition."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from benchmarks.real.data import RealTable, read, tables

TRANSFER = ("related", "noise", "inverted")
CONDITIONS = ("none", *TRANSFER, "descriptors", "smiles")
SOURCES = 3
SOURCE_ROWS = 50


@dataclass(frozen=True)
class Knowledge:
    """Earlier results, and by factor and choice the SMILES or the descriptors."""

    sources: list[pd.DataFrame] = field(default_factory=list)
    smiles: dict[str, dict[str, str]] = field(default_factory=dict)
    descriptors: dict[str, dict[str, list[float]]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.sources or self.smiles or self.descriptors)


def known(family: str, table: RealTable, condition: str, seed: int) -> Knowledge:
    """The condition's knowledge, which is empty if the family has none of that kind."""
    if condition in TRANSFER:
        return Knowledge(sources=sources(family, table, condition, seed))
    if condition == "smiles":
        return Knowledge(smiles=smiles(table))
    if condition == "descriptors":
        return Knowledge(descriptors=descriptors(table))
    return Knowledge()


def sources(family: str, table: RealTable, condition: str, seed: int) -> list[pd.DataFrame]:
    """Random rows of other tasks. The three conditions differ only in the outcomes."""
    others = [other for other in tables(family) if other is not table]
    if len(others) < SOURCES:
        return []
    rng, frames = np.random.default_rng([seed, 5]), []
    for index in rng.permutation(len(others))[:SOURCES]:
        other = others[index]
        shuffled = other.frame.sample(frac=1, random_state=rng)
        frame = shuffled.drop_duplicates(other.entry["factors"]).head(SOURCE_ROWS)
        values = frame[other.outcome].to_numpy()
        outcomes = {
            "related": values,
            "noise": rng.permutation(values),
            "inverted": values.min() + values.max() - values,
        }
        frames.append(frame.assign(**{other.outcome: outcomes[condition]}).reset_index(drop=True))
    return frames


def smiles(table: RealTable) -> dict[str, dict[str, str]]:
    """Only factors whose every choice is a molecule, as BayBE takes no others."""
    if not table.entry["molecules"]:
        return {}
    found = {}
    for factor, rows in read(table.entry["molecules"], ["choice"]).dropna().groupby("factor"):
        molecules = dict(zip(rows["choice"], rows["smiles"], strict=True))
        choices = table.unshuffled.parameters.get(factor, {}).get("choices")
        if choices and molecules.keys() >= set(choices):
            found[factor] = {choice: molecules[choice] for choice in choices}
    return found


def descriptors(table: RealTable) -> dict[str, dict[str, list[float]]]:
    """As published: unscaled, and for some factors without a few choices."""
    found = {}
    for side in table.entry["descriptors"]:
        rows = read(side["file"], ["choice"]).set_index("choice").astype(float)
        if choices := table.unshuffled.parameters.get(side["factor"], {}).get("choices"):
            found[side["factor"]] = {c: rows.loc[c].tolist() for c in choices if c in rows.index}
    return found
