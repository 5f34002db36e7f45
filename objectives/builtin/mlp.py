"""A perceptron with two hidden layers, trained by SGD and scored by its validation accuracy."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bo_core.records import Point
from objectives.builtin.datasets import Dataset, Fold

DEFAULTS = {
    "units1": 128,
    "units2": 128,
    "dropout1": 0.2,
    "dropout2": 0.2,
    "lr": 0.05,
    "decay": 1e-6,
    "momentum": 0.9,
    "epochs": 10,
    "batch_size": 128,
}


def standardised(data: Dataset, fold: Fold) -> np.ndarray:
    from sklearn.preprocessing import StandardScaler

    x = data.filled(fold)
    # The clip keeps a feature that is nearly constant in training, a corner pixel say, in scale.
    return np.clip(StandardScaler().fit(x[fold.train]).transform(x), -5, 5)


def build(data: Dataset) -> Callable[[Point, int], dict[str, float]]:
    import torch
    from torch import nn

    device = "cuda" if torch.cuda.is_available() else "cpu"
    labels = torch.tensor(data.y, dtype=torch.long, device=device)
    features = [
        torch.tensor(standardised(data, fold), dtype=torch.float32, device=device)
        for fold in data.folds
    ]

    def trained(x: torch.Tensor, y: torch.Tensor, settings: dict[str, float]) -> nn.Module:
        first, second = round(settings["units1"]), round(settings["units2"])
        network = nn.Sequential(
            *(nn.Linear(x.shape[1], first), nn.ReLU(), nn.Dropout(settings["dropout1"])),
            *(nn.Linear(first, second), nn.ReLU(), nn.Dropout(settings["dropout2"])),
            nn.Linear(second, data.classes),
        ).to(device)
        optimizer = torch.optim.SGD(
            network.parameters(),
            lr=settings["lr"],
            momentum=settings["momentum"],
            weight_decay=settings["decay"],
        )
        for _ in range(round(settings["epochs"])):
            for rows in torch.randperm(len(x), device=device).split(round(settings["batch_size"])):
                optimizer.zero_grad()
                nn.functional.cross_entropy(network(x[rows]), y[rows]).backward()
                optimizer.step()
        return network.eval()

    def evaluate(params: Point, seed: int) -> dict[str, float]:
        settings = DEFAULTS | {name: float(value) for name, value in params.items()}
        torch.manual_seed(seed)
        hits = []
        for x, (train, valid) in zip(features, data.folds, strict=True):
            network = trained(x[train], labels[train], settings)
            with torch.no_grad():
                hits.append(network(x[valid]).argmax(-1) == labels[valid])
        return {"accuracy": torch.cat(hits).double().mean().item()}

    return evaluate
