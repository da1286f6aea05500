# What examples/train_fod.py trains on a CPU when it is given no recipe, network or length: the paper's method with
# preconditioning, around a small stock UNet2DModel. It needs no download. docs/training-options.md explains the settings.
model_preset: small
prediction_type: preconditioned
variance_type: learned
first_step_probability: 0.7
choose_sampling: true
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
max_train_minutes: 24
# Only a first guess: the minutes decide.
max_train_steps: 6000
checkpointing_steps: 500
checkpoints_total_limit: 2
validation_steps: 1000
logging_steps: 200
