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

strategy: {name: auto, batch_size: 4}   # `boflow strategies` lists the others
budget: {batches: 5}                    # after the initial one
