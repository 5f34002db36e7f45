# Tunes train.py as it is:  boflow run examples/script/tune.yaml

parameters:
  lr:       {low: 1e-4, high: 0.3, log: true}
  units:    {low: 16, high: 256, type: int, log: true}
  solver:   {choices: [sgd, adam]}
  momentum: {low: 0, high: 0.99, when: {solver: sgd}}
  scale:    {choices: [true, false]}

goal:
  minimize: loss            # read from the last JSON object that the script prints

objective:
  command: [
    python, train.py, --lr, "{lr}", --units, "{units}", --solver, "{solver}",
    --momentum, "{momentum}",   # both are left out with adam
    --scale, "{scale}",         # a switch: --scale, or nothing
    --seed, "{seed}",           # the trial's own
  ]
  timeout: 5m

mode: async
budget: {trials: 40}

pools:
  cpu: {workers: 2}
