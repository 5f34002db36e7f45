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
        raise InputError("SMILES need RDKit. Install it with `pip install rdkit`.", path) from None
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


def properties(molecules: Sequence[Any]) -> np.ndarray:
    """(k, c): RDKit's quick 2-D descriptors of size, shape, polarity and surface. NaN for gaps."""
    from rdkit import rdBase
    from rdkit.Chem import rdMolDescriptors as descriptors

    # The counts of stereocentres raise an error where no stereochemistry has been assigned.
    names = [
        name for name in descriptors.Properties.GetAvailableProperties() if "Stereo" not in name
    ]
    kinds: list[Any] = [
        descriptors.Properties(names).ComputeProperties,
        descriptors.SlogP_VSA_,
        descriptors.SMR_VSA_,
        descriptors.PEOE_VSA_,
    ]
    with rdBase.BlockLogs():
        table = np.array([[x for kind in kinds for x in kind(each)] for each in molecules])
    # Sums in another order of atoms differ in the last digit, which ranks would take seriously.
    return np.where(np.isfinite(table), table.round(6), np.nan)
