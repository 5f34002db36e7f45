parameters:
  lr:     {low: 1.0e-5, high: 1.0e-3, log: true, default: 5.0e-5}
  epochs: {low: 2, high: 8, type: int, default: 3}
goal: {minimize: eval_loss}
objective:
  command: >-
    python train.py --data texts.csv --output_dir {trial_dir} --seed {seed}
    --learning_rate {lr} --num_train_epochs {epochs}
    --eval_strategy epoch --save_strategy epoch --save_total_limit 1 --report_to none
  metrics: "{trial_dir}/trainer_state.json"
  take: best
early_stopping: {max_step: epochs}
cost: seconds
budget: {trials: 12}
