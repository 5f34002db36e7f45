# Tune a training script without changing it. Put your own in place of the example.
#
#   boflow check FILE --run-one   show the exact command, and what was read from it
#   boflow run FILE               start, or resume after any interruption
#   boflow best FILE              the best settings, and the command that reproduces them

parameters:
  lr:        {low: 1e-4, high: 1, log: true}
  epochs:    {low: 2, high: 30, type: int}
  optimizer: {choices: [sgd, adam]}
  momentum:  {low: 0, high: 0.99, when: {optimizer: sgd}}   # its flag is left out otherwise

goal:
  minimize: loss

objective:
  # No shell is involved, and {name} stands for a parameter's value.
  command: [python, train.py, --lr, "{lr}", --epochs, "{epochs}",
            --optimizer, "{optimizer}", --momentum, "{momentum}"]
  outcomes:
    loss: 'val_loss=(\S+)'  # each match is a step, and the last counts; or print JSON
  timeout: 10m              # a trial that takes longer is ended

strategy:
  name: auto                # `boflow strategies` lists the others
  initial: 8                # space-filling trials before the model takes over

# early_stopping: true      # end the trials whose curves show that they will not win

budget:
  trials: 28                # `time: 2h` and `batches: 5` work too

# One trial runs at a time. For more, have the script write its files into "{trial_dir}", and add:
# pools:
#   cpu: {workers: 2}       # for GPUs, gpu: {devices: [0, 1]}
# mode: async               # refill each slot as soon as it is free
