"""How alike a parameter's choices are, by their `descriptors` and `smiles`.

Between two different choices the model's squared distance is Σ w·d + (1 − Σ w), over the *aspects*
in which they can differ. Each d has a mean of 1 over the pairs, so the weights w move the distance
from "all choices are equally far apart" to the aspects that explain the results.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bo_core import checks
from bo_core.errors import InputError, KeyPath, suggest
from bo_core.problem import molecules
from bo_core.problem.tables import MAX_TABLE_COLUMNS, aligned, is_blank
from bo_core.records import Value, as_scalar

_EVEN_ODDS = 25
"""With this many choices w is expected to be ½. Few choices are soon all tried."""
_EVEN_ODDS_OF_MOLECULES = 40
"""Structure says little of how a dozen reagents behave, so its odds grow as the square."""
_MANY_MOLECULES, _AXES = 50, 5
"""So many molecules have an aspect for each of so many principal axes of their properties."""
_NAMED = 5


@dataclass(frozen=True, eq=False)
class Aspect:
    """`places` (k, r) are points around the origin, whose squared distances are its d.

    `prior_logit` is ln (w / (1 − Σ w)) before any result.
    """

    name: str
    places: np.ndarray
    prior_logit: float

    @classmethod
    def of(cls, name: str, gram: np.ndarray, odds: float) -> Aspect:
        strengths, axes = np.linalg.eigh(gram)
        keep = strengths > 1e-10
        return cls(name, axes[:, keep] * np.sqrt(strengths[keep]), math.log(odds))

    @cached_property
    def distances(self) -> np.ndarray:
        """d, (k + 1, k + 1), for two choices that differ. The last stands for any other value."""
        gram = np.pad(self.places @ self.places.T, (0, 1))
        norms = np.append(gram.diagonal()[:-1], 0.5)
        return np.maximum(norms[:, None] + norms - 2 * gram, 0)


@dataclass(frozen=True, eq=False)
class Likeness:
    """What is known of k `choices`: `numbers` (k, c) with NaN for gaps, and `molecules` or None."""

    choices: tuple[Value, ...]
    numbers: np.ndarray
    molecules: Sequence[Any]

    @classmethod
    def of(
        cls, choices: Sequence[Value], tables: Mapping[str, Mapping[Any, Any]], path: KeyPath
    ) -> Likeness:
        """From the rows by choice under the keys `descriptors` and `smiles`, or one of them."""
        found = {key: aligned(rows, choices) for key, rows in tables.items()}
        for key, rows in found.items():
            if all(row is None for row in rows):
                first = as_scalar(choices[0])
                raise InputError(
                    f"This lists none of the choices, such as '{first}'. "
                    + suggest(first, tables[key], "Spell them as under `choices`."),
                    (*path, key),
                )
        numbers = np.empty((len(choices), 0))
        if "descriptors" in found:
            numbers = _numbers(found["descriptors"], choices, (*path, "descriptors"))
        texts = found.get("smiles", [None] * len(choices))
        parsed = [_molecule(*pair, (*path, "smiles")) for pair in zip(texts, choices, strict=True)]
        return cls(tuple(choices), numbers, parsed)

    @cached_property
    def aspects(self) -> list[Aspect]:
        count, by_numbers = len(self.choices), _by_ranks(self.numbers, self._has_numbers)
        odds, known = count / _EVEN_ODDS, [each for each in self.molecules if each is not None]
        grams = {"descriptors": by_numbers}
        if len(known) > 1:
            if by_numbers is None:
                odds = min(odds, (count / _EVEN_ODDS_OF_MOLECULES) ** 2)
            grams |= _by_molecules(known, self._has_molecule)
        found = {name: gram for name, gram in grams.items() if gram is not None}
        if len(known) < _MANY_MOLECULES or not found:
            gram = np.mean(list(found.values()), axis=0) if found else np.eye(count) / 2
            return [Aspect.of("descriptors", gram, odds)]
        return [Aspect.of(name, gram, odds / len(found)) for name, gram in found.items()]

    @cached_property
    def prior_weights(self) -> np.ndarray:
        """Each aspect's w before any result."""
        odds = np.exp([aspect.prior_logit for aspect in self.aspects])
        return odds / (1 + odds.sum())

    @property
    def prior_weight(self) -> float:
        return float(self.prior_weights.sum())

    @cached_property
    def distances(self) -> np.ndarray:
        """The aspects' d, averaged by their prior weights."""
        tables = [aspect.distances for aspect in self.aspects]
        return np.average(tables, axis=0, weights=self.prior_weights)

    def squared_gaps(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Between codes, under the prior weight."""
        count, weight = len(self.choices), self.prior_weight
        a, b = (np.where((c >= 0) & (c < count), c, count).astype(int) for c in (first, second))
        return (first != second) * (weight * self.distances[a, b] + 1 - weight)

    def describe(self) -> str:
        parts = []
        if self.numbers.shape[1]:
            count = self.numbers.shape[1]
            kind = f"{count:,} descriptors" if count > 1 else "1 descriptor"
            parts.append(kind + self._lacking(self._has_numbers))
        if self._has_molecule.any():
            parts.append("SMILES" + self._lacking(self._has_molecule))
        return f"compared by {' and '.join(parts) or 'name alone'}"

    @property
    def _has_numbers(self) -> np.ndarray:
        return np.isfinite(self.numbers).any(1)

    @property
    def _has_molecule(self) -> np.ndarray:
        return np.array([molecule is not None for molecule in self.molecules])

    def _lacking(self, known: np.ndarray) -> str:
        names = [str(as_scalar(self.choices[index])) for index in np.flatnonzero(~known)]
        more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
        return f" (none for {', '.join(names[:_NAMED])}{more})" if names else ""


def _standard_ranks(numbers: np.ndarray) -> np.ndarray:
    """Ranks make units and outliers irrelevant. A gap takes the middle rank."""
    from scipy.stats import rankdata  # It is slow to load, and only the model gets here.

    ranks = rankdata(numbers, axis=0, nan_policy="omit")
    ranks = np.nan_to_num(ranks - (np.isfinite(ranks).sum(0) + 1) / 2)
    ranks = ranks[:, np.ptp(ranks, axis=0) > 0]
    return ranks / ranks.std(0)


def _by_ranks(numbers: np.ndarray, known: np.ndarray) -> np.ndarray | None:
    if known.sum() < 2:
        return None
    standard = _standard_ranks(numbers[known])
    return _gram_of_all(standard @ standard.T, known)


def _by_molecules(given: Sequence[Any], known: np.ndarray) -> dict[str, np.ndarray | None]:
    """By fingerprint and by computed properties; of many, by the properties' principal axes."""
    standard = _standard_ranks(molecules.properties(given))
    products = {"fingerprint": molecules.tanimoto(given)}
    if len(given) >= _MANY_MOLECULES and standard.shape[1] > _AXES:
        directions, strengths, _ = np.linalg.svd(standard, full_matrices=False)
        axes, standard = np.split(directions * strengths, [_AXES], axis=1)
        products |= {f"axis {i} of": np.outer(axis, axis) for i, axis in enumerate(axes.T, 1)}
    products["properties"] = standard @ standard.T
    return {name: _gram_of_all(each, known) for name, each in products.items()}


def _gram_of_all(products: np.ndarray, known: np.ndarray) -> np.ndarray | None:
    """Inner products of the `known` choices, centred and scaled to a mean squared distance of 1.

    Each of the others sits at the centroid, with an axis of its own. None if all are alike.
    """
    centred = products - products.mean(0) - products.mean(1, keepdims=True) + products.mean()
    mean_distance = 2 * centred.trace() / (len(centred) - 1)
    if mean_distance < 1e-12:
        return None
    gram = np.diag(np.where(known, 0.0, 0.5))
    gram[np.ix_(known, known)] = centred / mean_distance
    return gram


def _numbers(rows: Sequence[Any], choices: Sequence[Value], path: KeyPath) -> np.ndarray:
    """(k, c). A column without any number, such as one of CAS numbers, is left out."""
    cells = [
        row if isinstance(row, Mapping) else dict(enumerate(checks.listed(row), 1)) for row in rows
    ]
    lengths = {len(c) for c, row in zip(cells, rows, strict=True) if not isinstance(row, Mapping)}
    if len(lengths - {0}) > 1:
        raise InputError(
            f"Some choices have {min(lengths - {0})} numbers and some {max(lengths)}. Give all the "
            "same descriptors in the same order, with null for a gap.",
            path,
        )
    columns = dict.fromkeys(
        key for row in cells for key, cell in row.items() if checks.is_number(cell)
    )
    checks.at_most(columns, MAX_TABLE_COLUMNS, "descriptors", path)
    table = np.full((len(rows), len(columns)), np.nan)
    for index, (choice, row) in enumerate(zip(choices, cells, strict=True)):
        for column, key in enumerate(columns):
            if is_blank(cell := row.get(key, math.nan)):
                continue
            if not checks.is_number(cell) or not abs(cell) < math.inf:
                raise InputError(
                    f"Descriptor {key!r} of '{as_scalar(choice)}' is {checks.shown(cell)}. Give a "
                    "finite number, or leave it empty.",
                    path,
                )
            table[index, column] = cell
    if not np.isfinite(table).any():
        raise InputError("There is no number for any choice. Give some, or remove this.", path)
    return table


def _molecule(row: Any, choice: Value, path: KeyPath) -> Any:
    if isinstance(row, Mapping):
        texts = [cell for key, cell in row.items() if "smiles" in str(key).casefold()]
        texts = texts or list(row.values())
        if len(texts) != 1:
            raise InputError("Give the table one column named `smiles`, beside the choices.", path)
        row = texts[0]
    return None if is_blank(row) else molecules.parse_smiles(row, as_scalar(choice), path)
