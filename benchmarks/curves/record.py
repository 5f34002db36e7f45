"""Record learning curves of real training, at random settings, into `recorded/`.

Published tables flatter early stopping: their first step foretells the last, or they have no
noise. These have noise, slow starters and schedules. Each curve is a validation loss at `STEPS`
steps, or at as many as its setting's `epochs`.
"""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.problems import data_file
from benchmarks.task import Parameters, number_at

RECORDED = Path(__file__).parent / "recorded"
STEPS = 50
ROUNDS_PER_STEP = 3

MLP_SPACE: Parameters = {
    "lr": {"low": 1e-3, "high": 1.0, "log": True},
    "momentum": {"low": 0.0, "high": 0.99},
    "decay": {"low": 1e-6, "high": 1e-1, "log": True},
    "units": {"low": 16, "high": 128, "type": "int"},
    "dropout": {"low": 0.0, "high": 0.7},
}
EPOCHS_SPACE: Parameters = MLP_SPACE | {"epochs": {"low": 5, "high": 60, "type": "int"}}
BOOSTING_SPACE: Parameters = {
    "eta": {"low": 3e-3, "high": 1.0, "log": True},
    "depth": {"low": 1, "high": 7, "type": "int"},
    "lambda": {"low": 1e-2, "high": 1e3, "log": True},
    "subsample": {"low": 0.2, "high": 1.0},
    "colsample": {"low": 0.2, "high": 1.0},
}

Trainer = Callable[[dict[str, Any], int], list[float]]
Schedule = Callable[[float], float]
"""The share of the training that is done → that of the learning rate."""


def step_decay(done: float) -> float:
    return 1.0 if done < 0.6 else 0.05


def cosine_decay(done: float) -> float:
    return (1 + math.cos(math.pi * done)) / 2


class Split(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    valid_x: np.ndarray
    valid_y: np.ndarray


def split(x: np.ndarray, y: np.ndarray, training: int, validation: int) -> Split:
    order = np.random.default_rng(0).permutation(len(x))
    train, valid = order[:training], order[training : training + validation]
    return Split(x[train], y[train], x[valid], y[valid])


def mnist() -> Split:
    frame = pd.read_csv(data_file("mnist_5k.csv.gz"))
    labels = frame.pop("label").to_numpy()
    pooled = frame.to_numpy().reshape(-1, 14, 2, 14, 2).mean((2, 4)).reshape(-1, 196) / 255
    return split(pooled, labels, 1200, 800)


def digits() -> Split:
    from sklearn.datasets import load_digits

    x, y = load_digits(return_X_y=True)
    return split(x / 16, y, 600, 600)


def higgs() -> Split:
    frame = pd.read_csv(data_file("higgs_sample.csv")).drop(columns="split")
    labels = frame.pop("label").to_numpy()
    return split(frame.to_numpy(), labels, 3000, 2000)


def abalone() -> Split:
    frame = pd.read_csv(data_file("abalone.csv"))
    rings = frame.pop("rings").to_numpy()
    return split(pd.get_dummies(frame).to_numpy(float), rings, 1500, 1000)


def perceptron(data: Split, schedule: Schedule | None = None) -> Trainer:
    """One hidden layer, trained by SGD. A step is an epoch.

    Under a schedule the batches are small, so that their noise hides a high rate's merit at first.
    """
    import torch
    from torch import nn

    x, valid_x = (torch.tensor(each, dtype=torch.float32) for each in (data.x, data.valid_x))
    y, valid_y = torch.tensor(data.y), torch.tensor(data.valid_y)

    def train(setting: dict[str, Any], seed: int) -> list[float]:
        torch.manual_seed(seed)
        network = nn.Sequential(
            nn.Linear(x.shape[1], setting["units"]),
            nn.ReLU(),
            nn.Dropout(setting["dropout"]),
            nn.Linear(setting["units"], 10),
        )
        optimizer = torch.optim.SGD(
            network.parameters(), setting["lr"], setting["momentum"], weight_decay=setting["decay"]
        )
        losses, epochs = [], setting.get("epochs", STEPS)
        for epoch in range(epochs):
            if schedule:
                optimizer.param_groups[0]["lr"] = setting["lr"] * schedule(epoch / epochs)
            network.train()
            for rows in torch.randperm(len(x)).split(50 if schedule else 200):
                optimizer.zero_grad()
                nn.functional.cross_entropy(network(x[rows]), y[rows]).backward()
                optimizer.step()
            with torch.no_grad():
                losses.append(nn.functional.cross_entropy(network.eval()(valid_x), valid_y).item())
        return losses

    return train


def boosting(data: Split, objective: str) -> Trainer:
    """XGBoost, scored by the objective's own metric after every few rounds."""
    import xgboost

    rows = xgboost.DMatrix(data.x, data.y, nthread=1)
    valid = xgboost.DMatrix(data.valid_x, data.valid_y, nthread=1)

    def train(setting: dict[str, Any], seed: int) -> list[float]:
        names = {"depth": "max_depth", "colsample": "colsample_bytree"}
        options = {names.get(name, name): value for name, value in setting.items()}
        options |= {"objective": objective, "max_bin": 32, "nthread": 1, "seed": seed}
        booster, losses = xgboost.Booster(options, [rows, valid]), []
        for number in range(1, STEPS * ROUNDS_PER_STEP + 1):
            booster.update(rows, number - 1)
            if number % ROUNDS_PER_STEP == 0:
                losses.append(float(booster.eval(valid).rpartition(":")[2]))
        return losses

    return train


RECORDINGS: dict[str, tuple[Parameters, int, Callable[[], Trainer]]] = {
    "xgboost-abalone": (BOOSTING_SPACE, 250, lambda: boosting(abalone(), "reg:squarederror")),
    "mlp-digits": (MLP_SPACE, 200, lambda: perceptron(digits())),
    "xgboost-higgs": (BOOSTING_SPACE, 400, lambda: boosting(higgs(), "binary:logistic")),
    "mlp-mnist": (MLP_SPACE, 300, lambda: perceptron(mnist())),
    "step-digits": (MLP_SPACE, 250, lambda: perceptron(digits(), step_decay)),
    "cosine-digits": (MLP_SPACE, 250, lambda: perceptron(digits(), cosine_decay)),
    "epochs-digits": (EPOCHS_SPACE, 250, lambda: perceptron(digits(), cosine_decay)),
    "step-mnist": (MLP_SPACE, 250, lambda: perceptron(mnist(), step_decay)),
    "cosine-mnist": (MLP_SPACE, 250, lambda: perceptron(mnist(), cosine_decay)),
    "epochs-mnist": (EPOCHS_SPACE, 250, lambda: perceptron(mnist(), cosine_decay)),
}


def record(name: str) -> pd.DataFrame:
    """A row for each setting, with the columns `loss_1`, `loss_2` and so on."""
    space, count, build = RECORDINGS[name]
    train, rows = build(), []
    for seed, shares in enumerate(np.random.default_rng(0).random((count, len(space)))):
        setting = {key: number_at(space[key], at) for key, at in zip(space, shares, strict=True)}
        losses = {f"loss_{step}": loss for step, loss in enumerate(train(setting, seed), 1)}
        rows.append(setting | losses)
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=list(RECORDINGS))
    for name in parser.parse_args().names:
        began = time.process_time()
        record(name).to_csv(RECORDED / f"{name}.csv.gz", index=False, float_format="%.5g")
        print(f"{name}: {time.process_time() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()
