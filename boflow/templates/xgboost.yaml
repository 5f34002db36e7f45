# Tune XGBoost on a data set that scikit-learn ships.
#
#   boflow run FILE       start, or resume after any interruption
#   boflow best FILE      the best settings so far
#   boflow report FILE    one page on what was learnt

parameters:
  rounds:    {low: 16, high: 256, type: int}
  eta:       {low: 0.01, high: 1, log: true}
  depth:     {low: 2, high: 8, type: int}
  lambda:    {low: 0.01, high: 1000, log: true}
  colsample: {low: 0.1, high: 1}
  # Any other parameter of XGBoost passes through:
  # subsample: {low: 0.5, high: 1}

goal:
  minimize: loss            # validation log-loss; RMSE for regression

objective:
  builtin: xgboost
  options:
    data: breast_cancer     # or your own table: {data: train.csv, target: label}
    folds: 3                # cross-validation
  timeout: 10m              # a trial that takes longer has failed

strategy:
  name: auto                # `boflow strategies` lists the others
  batch_size: 4
  initial: 8                # space-filling trials before the model takes over

budget:
  batches: 6                # after the initial one; `trials: 80` and `time: 2h` work too

pools:
  cpu: {workers: 2}         # trials at a time; for GPUs, gpu: {devices: [0, 1]}
