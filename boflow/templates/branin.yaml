# A quick demonstration on the Branin function, whose lowest value is 0.397887.
#
#   boflow run FILE       start, or resume after any interruption
#   boflow report FILE    one page on what was learnt

parameters:
  x0: {low: -5, high: 10}
  x1: {low: 0, high: 15}

goal:
  minimize: y

objective:
  builtin: branin
  # options: {noise: 0.25}   # add noise of this variance

strategy: {name: auto, batch_size: 4}   # `boflow strategies` lists the others
budget: {batches: 6}                    # after the initial one
