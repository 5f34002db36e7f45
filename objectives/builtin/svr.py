"""Support-vector regression with a radial kernel, scored by its validation RMSE."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bo_core.records import Point
from objectives.builtin.datasets import Dataset

PARAMETERS = ("C", "epsilon", "gamma")
MOST_KERNEL_ENTRIES = 40_000_000


def build(data: Dataset) -> Callable[[Point, int], dict[str, float]]:
    from sklearn.metrics import root_mean_squared_error
    from sklearn.metrics.pairwise import rbf_kernel
    from sklearn.preprocessing import MinMaxScaler
    from sklearn.svm import SVR

    scaled = []
    for fold in data.folds:
        x = data.filled(fold)
        scaled.append(MinMaxScaler((-1, 1)).fit(x[fold.train]).transform(x))

    def predict(x: np.ndarray, y: np.ndarray, new: np.ndarray, params: Point) -> np.ndarray:
        settings = {"gamma": 1 / (x.shape[1] * (x.var() or 1)), **params}
        if len(x) * max(len(x), len(new)) > MOST_KERNEL_ENTRIES:
            return SVR(cache_size=1000, **settings).fit(x, y).predict(new)
        # Where it fits in memory, NumPy computes the kernel faster than libsvm.
        gamma = settings.pop("gamma")
        model = SVR(kernel="precomputed", **settings).fit(rbf_kernel(x, gamma=gamma), y)
        return model.predict(rbf_kernel(new, x, gamma=gamma))

    def evaluate(params: Point, seed: int) -> dict[str, float]:
        predicted = [
            predict(x[train], data.y[train], x[valid], params)
            for x, (train, valid) in zip(scaled, data.folds, strict=True)
        ]
        return {"loss": float(root_mean_squared_error(data.truth, np.concatenate(predicted)))}

    return evaluate
