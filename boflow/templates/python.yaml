# Optimise a Python function. Put your own in place of the example.
#
#   boflow run FILE       start, or resume after any interruption
#   boflow best FILE      the best settings so far

parameters:
  radius: {low: 2, high: 8, unit: cm}
  height: {low: 4, high: 20, unit: cm}

goal:
  minimize: metal
  subject_to: ["volume >= 330"]

objective:
  python: objective.py:evaluate   # takes a dict of settings, returns a number or a dict of them
  timeout: 10m                    # a trial that takes longer has failed

budget: {trials: 28}              # `time: 2h` and `batches: 5` work too
