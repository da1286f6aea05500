# For your own pairs, by the paper's method with preconditioning. The model knows its uncertainty, and nothing is downloaded.
# Add --train_data_dir. docs/training-options.md explains the settings.
model_preset: fast_glu
prediction_type: preconditioned
variance_type: learned
choose_sampling: true
first_step_probability: 0.5
loss: rmse
optimizer: muon
learning_rate: 1e-3
lr_scheduler: linear
lr_warmup_steps: 50
adam_weight_decay: 0.1
max_grad_norm: 1
ema_max_decay: 0.998
mixed_precision: auto
resolution: 64
train_batch_size: 8
max_train_steps: 6000
checkpointing_steps: 500
checkpoints_total_limit: 2
validation_steps: 500
resume_from_checkpoint: latest
