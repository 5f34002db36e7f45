# XGBoost on a sample of HIGGS, in batches of 20. Put higgs_sample.csv beside this file:
# docs/objectives.md says where it comes from.
parameters:
  rounds:    {low: 16, high: 256, type: int}
  eta:       {low: 0.1, high: 1}
  depth:     {low: 2, high: 8, type: int}
  lambda:    {low: 1e-2, high: 1e7, log: true}
  colsample: {low: 0.1, high: 1}
goal: {minimize: loss}
objective:
  builtin: xgboost
  options: {data: higgs_sample.csv, target: label, split: split}
strategy: {name: ats, batch_size: 20, initial: 20}   # with b3o, 20 is the most that a batch holds
budget: {batches: 5}
