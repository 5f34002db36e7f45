"""Molecules from SMILES, and how alike they are. RDKit, the extra `chem`, is imported on use."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bo_core import checks
from bo_core.errors import InputError, KeyPath

MAX_SMILES_LENGTH = 2_000
_RADIUS = 2


def parse_smiles(text: object, choice: object, path: KeyPath) -> Any:
    """The molecule, or an InputError that names the `choice`."""
    try:
        from rdkit import Chem, rdBase
    except ImportError:
        raise InputError(
            'SMILES need RDKit. Install it with `pip install "boflow[chem]"`.', path
        ) from None
    molecule = None
    if isinstance(text, str) and len(text) <= MAX_SMILES_LENGTH:
        # By default, what follows a space would pass for the molecule's name.
        options: Any = Chem.SmilesParserParams()
        options.parseName = False
        with rdBase.BlockLogs():
            molecule = Chem.MolFromSmiles(text.strip(), options) if text.isascii() else None
    if molecule is None:
        raise InputError(
            f"RDKit cannot read the SMILES of '{choice}', {checks.shown(text)}. Correct it (at "
            f"most {MAX_SMILES_LENGTH:,} characters), or leave it empty.",
            path,
        )
    return molecule


def tanimoto(molecules: Sequence[Any]) -> np.ndarray:
    """The similarities (k, k) of their Morgan count fingerprints: Σ min / Σ max of the counts."""
    from rdkit import DataStructs
    from rdkit.Chem import rdFingerprintGenerator

    generator = rdFingerprintGenerator.GetMorganGenerator(radius=_RADIUS, includeChirality=True)
    prints = [generator.GetSparseCountFingerprint(molecule) for molecule in molecules]
    return np.array([DataStructs.BulkTanimotoSimilarity(one, prints) for one in prints])
