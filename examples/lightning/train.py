"""A Lightning script with Hydra's overrides, which resumes from its last checkpoint."""

from pathlib import Path

import hydra
import lightning
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from omegaconf import DictConfig
from sklearn.datasets import load_digits
from torch import nn
from torch.utils.data import DataLoader, TensorDataset


class Classifier(lightning.LightningModule):
    def __init__(self, config: DictConfig) -> None:
        super().__init__()
        self.config, width = config, config.model.width
        self.network = nn.Sequential(nn.Linear(64, width), nn.ReLU(), nn.Linear(width, 10))

    def training_step(self, batch: list[torch.Tensor]) -> torch.Tensor:
        return nn.functional.cross_entropy(self.network(batch[0]), batch[1])

    def validation_step(self, batch: list[torch.Tensor]) -> None:
        self.log("val_loss", self.training_step(batch))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self.config.optimizer.lr)


@hydra.main(config_path="conf", config_name="config", version_base=None)
def main(config: DictConfig) -> None:
    lightning.seed_everything(config.seed)
    x, y = map(torch.tensor, load_digits(return_X_y=True))
    train, valid = (
        DataLoader(TensorDataset(x[rows].float() / 16, y[rows]), batch_size=50)
        for rows in (slice(1200), slice(1200, None))
    )
    trainer = lightning.Trainer(
        max_epochs=config.epochs,
        logger=CSVLogger(config.out, flush_logs_every_n_steps=1),
        callbacks=[ModelCheckpoint(config.out, "last", enable_version_counter=False)],
        enable_progress_bar=False,
    )
    last = Path(config.out, "last.ckpt")
    trainer.fit(Classifier(config), train, valid, ckpt_path=last if last.exists() else None)


if __name__ == "__main__":
    main()
