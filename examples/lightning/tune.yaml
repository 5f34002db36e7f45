parameters:
  lr:    {low: 1.0e-4, high: 0.3, log: true, default: 0.001}
  width: {low: 8, high: 256, type: int, log: true}
goal: {minimize: val_loss}
objective:
  command:
    - python
    - train.py
    - optimizer.lr={lr}
    - model.width={width}
    - seed={seed}
    # The inner quotes let the folder's name hold what Hydra's grammar reserves.
    - out="{trial_dir}"
    - hydra.run.dir="{trial_dir}"
  metrics: "{trial_dir}/lightning_logs/version_*/metrics.csv"
  take: best
  artifacts: [last.ckpt]
early_stopping: true
budget: {trials: 20}
