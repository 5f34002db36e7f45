"""XGBoost, scored by its validation log-loss or RMSE."""

from __future__ import annotations

import difflib
import os
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from bo_core.errors import InputError
from bo_core.records import Point
from objectives.builtin.datasets import Dataset

ALIASES = {
    "num_boost_round": "rounds",
    "n_estimators": "rounds",
    "depth": "max_depth",
    "colsample": "colsample_bytree",
    "learning_rate": "eta",
    "reg_lambda": "lambda",
    "reg_alpha": "alpha",
    "min_split_loss": "gamma",
}
COMMON = (
    *ALIASES,
    *ALIASES.values(),
    *("booster", "colsample_bylevel", "colsample_bynode", "grow_policy", "max_bin", "max_leaves"),
    *("max_delta_step", "min_child_weight", "num_parallel_tree", "scale_pos_weight", "subsample"),
    *("sampling_method", "sample_type", "tree_method"),
)
DEFAULTS: dict[str, Any] = {"rounds": 100, "max_bin": 64}
WHOLE = ("rounds", "max_depth", "max_bin", "max_leaves", "num_parallel_tree")


def check_parameters(names: Iterable[str]) -> None:
    """Any name passes through. XGBoost would ignore a misspelt one, so near misses are refused."""
    meanings: dict[str, str] = {}
    for name in names:
        close = difflib.get_close_matches(name.casefold(), COMMON, n=1, cutoff=0.8)
        if close and name not in COMMON:
            raise InputError(
                f"XGBoost has no parameter '{name}'. Did you mean '{close[0]}'?",
                ("parameters", name),
            )
        first = meanings.setdefault(ALIASES.get(name, name), name)
        if first != name:
            raise InputError(
                f"'{name}' and '{first}' are the same setting of XGBoost. Remove one.",
                ("parameters", name),
            )


def build(data: Dataset) -> Callable[[Point, int], dict[str, float]]:
    import xgboost

    if data.classes > 2:
        task = {"objective": "multi:softprob", "num_class": data.classes}
    else:
        task = {"objective": "binary:logistic" if data.classes else "reg:squarederror"}
    has_gpu = os.environ.get("CUDA_VISIBLE_DEVICES", "") not in ("", "-1")
    device = "cuda" if has_gpu and xgboost.build_info()["USE_CUDA"] else "cpu"

    def evaluate(params: Point, seed: int) -> dict[str, float]:
        settings: dict[str, Any] = DEFAULTS | task | {"device": device, "seed": seed % 2**31}
        settings |= {ALIASES.get(name, name): value for name, value in params.items()}
        settings |= {name: round(settings[name]) for name in WHOLE if name in settings}
        rounds = settings.pop("rounds")
        predicted = []
        for train, valid in data.folds:
            # A matrix keeps the bins of its first use, so trials cannot share one.
            booster = xgboost.train(settings, xgboost.DMatrix(data.x[train], data.y[train]), rounds)
            predicted.append(booster.predict(xgboost.DMatrix(data.x[valid])))
        return scores(data.truth, np.concatenate(predicted).astype(float), data.classes)

    return evaluate


def scores(truth: np.ndarray, predicted: np.ndarray, classes: int) -> dict[str, float]:
    from sklearn.metrics import accuracy_score, log_loss, root_mean_squared_error

    if not classes:
        return {"loss": float(root_mean_squared_error(truth, predicted))}
    chances = np.column_stack([1 - predicted, predicted]) if classes == 2 else predicted
    chances = chances / chances.sum(-1, keepdims=True)  # XGBoost rounds them to single precision.
    return {
        "loss": float(log_loss(truth, chances, labels=range(classes))),
        "accuracy": float(accuracy_score(truth, chances.argmax(-1))),
    }
