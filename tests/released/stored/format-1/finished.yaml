seed: 1
parameters:
  lr: {low: 1e-4, high: 1, log: true}
  depth: {low: 2, high: 8, type: int}
goal: {minimize: loss}
objective:
  command: [sh, train.sh, "{trial_id}", "{lr}", "{depth}", "{seed}"]
  outcomes: {loss: 'loss=(\S+)'}
strategy: {batch_size: 3, initial: 4}
model: {walkers: 16, steps: 5, warmup: 10, samples: 4}
pools: {cpu: {workers: 1}}
budget: {trials: 7}
