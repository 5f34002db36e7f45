"""The model objectives' data: a user's table or one that scikit-learn ships, and its folds."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bo_core.errors import InputError, suggest
from objectives.builtin.options import DataOptions, option_error

if TYPE_CHECKING:
    import pandas as pd

SHIPPED = {
    "breast_cancer": "classification",
    "diabetes": "regression",
    "digits": "classification",
    "iris": "classification",
    "wine": "classification",
}
TRAINING_SHARE = 0.7
LEAST_ROWS = 10
MOST_CATEGORIES = 1000
MOST_NUMBERED_CLASSES = 20
TRAINING_MARKS = ("train", "training", "1", "true", "yes")
VALIDATION_MARKS = ("valid", "validation", "val", "dev", "0", "false", "no")
TEST_MARKS = ("test", "testing")

Indices = NDArray[np.intp]


class Fold(NamedTuple):
    train: Indices
    valid: Indices


@dataclass(frozen=True)
class Dataset:
    """Features `x` (n, F), NaN where missing, and `y` (n,). `classes` is 0 for regression."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    classes: int
    folds: list[Fold]

    @property
    def truth(self) -> NDArray[np.float64]:
        """The targets of the scored rows, fold after fold."""
        return np.concatenate([self.y[fold.valid] for fold in self.folds])

    def filled(self, fold: Fold) -> NDArray[np.float64]:
        """The features, each missing one replaced by its mean over the training rows."""
        from sklearn.impute import SimpleImputer

        return SimpleImputer(keep_empty_features=True).fit(self.x[fold.train]).transform(self.x)


@dataclass(frozen=True)
class Source:
    """The checked options. `file` is None for a data set that scikit-learn ships."""

    data: str
    file: Path | None
    target: str
    split: str | None
    folds: int
    shuffle: bool
    task: str | None

    @classmethod
    def parse(cls, options: DataOptions, folder: Path, task: str | None) -> Source:
        """`task` is None if the target is to decide it."""
        data, target, split = options.data, options.target, options.split
        if not data:
            raise InputError(
                f"Add `options: {{data: ...}}`: a CSV file, or one of {', '.join(SHIPPED)}.",
                ("objective", "builtin"),
            )
        file = None if data in SHIPPED else folder / os.path.expanduser(data)
        if file and not os.path.isfile(file):
            mend = "Paths are relative to the campaign file."
            raise option_error(
                "data",
                f"There is no file {file}. {mend if file.suffix else suggest(data, SHIPPED)}",
            )
        if file and not target:
            raise option_error("data", f"Add `target`: the column of {data} to predict.")
        if not file and (split or target not in (None, "target")):
            key = "split" if split else "target"
            raise option_error(key, f"`{key}` is for a file, and {data} is none. Remove it.")
        if split and split == target:
            raise option_error("split", "This column is also the target. Name another.")
        for key in ("folds", "shuffle"):
            if split and key in options.model_fields_set:
                raise option_error(key, f"`split` already marks the rows. Remove it or `{key}`.")
        task = task or SHIPPED.get(data)
        if task == "classification" and SHIPPED.get(data) == "regression":
            raise option_error("data", f"{data} has no classes. Use another, such as digits.")
        return cls(data, file, target or "target", split, options.folds or 1, options.shuffle, task)

    def read(self) -> Dataset:
        frame = self.frame()
        if len(frame) < max(LEAST_ROWS, self.folds):
            least = max(LEAST_ROWS, self.folds)
            raise option_error("data", f"{self.data} has {len(frame)} rows. Give {least} or more.")
        y, classes = self.labels(frame.pop(self.target))
        if self.split:
            folds = [self.marked_fold(frame.pop(self.split))]
        else:
            folds = self.dealt_folds(y if classes else np.zeros(len(y)))
        return Dataset(self.features(frame), y, classes, folds)

    def frame(self) -> pd.DataFrame:
        if self.file is None:
            from sklearn import datasets

            return getattr(datasets, f"load_{self.data}")(as_frame=True).frame
        from objectives.builtin.frames import read_frame

        wanted = {"target": self.target} | ({"split": self.split} if self.split else {})
        frame = read_frame(self.file, list(wanted.values()))
        for key, column in wanted.items():
            if column not in frame:
                mend = suggest(column, frame.columns)
                raise option_error(key, f"{self.data} has no column '{column}'. {mend}")
            if (empty := np.flatnonzero(frame[column].isna())).size:
                raise option_error(
                    key,
                    f"{self.data}: '{column}' is empty in {len(empty)} of the rows, first in row "
                    f"{empty[0] + 1} below the header. Fill in or delete them.",
                )
        return frame

    def labels(self, column: pd.Series) -> tuple[NDArray[np.float64], int]:
        kind, distinct = column.dtype.kind, column.nunique()
        place = f"{self.data}: the target '{self.target}'"
        if distinct < 2:
            raise option_error("target", f"{place} has only one value. Name another column.")
        is_whole = kind in "if" and bool((column % 1 == 0).all())
        few = distinct == 2 or (is_whole and distinct <= MOST_NUMBERED_CLASSES)
        task = self.task or ("classification" if few or kind not in "if" else "regression")
        if task == "regression":
            if kind not in "if":
                raise option_error("target", f"{place} holds text, and regression needs numbers.")
            return column.to_numpy(float), 0
        if distinct > min(MOST_CATEGORIES, len(column) / 2):
            raise option_error(
                "target",
                f"{place} has {distinct:,} values in {len(column):,} rows, too many for classes. "
                "Name a column of classes, or use regression.",
            )
        return column.factorize(sort=True)[0].astype(float), distinct

    def features(self, frame: pd.DataFrame) -> NDArray[np.float64]:
        """Numbers as they are, and text one-hot."""
        import pandas as pd

        if frame.shape[1] == 0:
            raise option_error("data", f"{self.data} has no column of features. Add some.")
        for name, column in frame.items():
            if column.dtype.kind not in "if" and column.nunique() > MOST_CATEGORIES:
                raise option_error(
                    "data",
                    f"{self.data}: the text column '{name}' has more than {MOST_CATEGORIES:,} "
                    "different values. Remove it, or turn it into numbers.",
                )
        return pd.get_dummies(frame).to_numpy(float)

    def marked_fold(self, column: pd.Series) -> Fold:
        marks = column.astype(str).str.casefold().str.removesuffix(".0")
        known = TRAINING_MARKS + VALIDATION_MARKS + TEST_MARKS
        if unknown := sorted(set(marks) - set(known)):
            mend = suggest(unknown[0], known)
            raise option_error("split", f"{self.data}: '{unknown[0]}' marks no split. {mend}")
        train, valid, test = (
            np.flatnonzero(marks.isin(words))
            for words in (TRAINING_MARKS, VALIDATION_MARKS, TEST_MARKS)
        )
        # Test rows stay unseen if there are validation rows to tune on.
        fold = Fold(train, valid if len(valid) else test)
        if not len(fold.train) or not len(fold.valid):
            raise option_error(
                "split", f"{self.data}: mark some rows of '{self.split}' train, and some valid."
            )
        return fold

    def dealt_folds(self, strata: NDArray[np.float64]) -> list[Fold]:
        """Fixed folds: in the file's order, or shuffled with every class in proportion."""
        from sklearn.model_selection import KFold, train_test_split

        count = len(strata)
        order = np.arange(count)
        if self.shuffle:
            # Not StratifiedKFold: a stored campaign must go on scoring the rows that it has scored.
            order = np.random.default_rng(0).permutation(count)
            place = np.empty(count)
            for stratum in np.unique(strata):
                members = order[strata[order] == stratum]
                place[members] = (np.arange(len(members)) + 0.5) / len(members)
            order = np.argsort(place, kind="stable")
        if self.folds == 1:
            training = int(TRAINING_SHARE * count)
            return [Fold(*train_test_split(order, train_size=training, shuffle=False))]
        splits = KFold(self.folds).split(order)
        return [Fold(np.sort(order[train]), order[valid]) for train, valid in splits]
