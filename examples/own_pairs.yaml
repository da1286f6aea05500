# For your own pairs on a small budget. Add --train_data_dir, and --pretrained_model_name_or_path to fine-tune.
# docs/training-options.md explains the settings.
model_preset: fast
refiner_preset: fast_small
prediction_type: displacement
theta_schedule: const
num_inference_steps: 2
optimizer: muon
adam_weight_decay: 0.7
max_grad_norm: 1
lr_scheduler: linear
lr_warmup_steps: 50
ema_max_decay: 0.995
mixed_precision: auto
loss: rmse
checkpointing_steps: 500
checkpoints_total_limit: 2
validation_steps: 500

stages:
  # The first step learns the faithful picture.
  - max_train_steps: 3000
    resolution: 64
    train_batch_size: 10
    learning_rate: 6e-4
    lr_end: 5e-4
    first_step_probability: 1
  # It goes on, while the refiner learns to add texture. Raise texture_loss_weight for more, at a cost in PSNR.
  - max_train_steps: 2500
    resolution: 72
    train_batch_size: 8
    learning_rate: 5e-4
    first_step_probability: 0.5
    own_estimate_probability: 1
    own_estimate_steps: 2
    feature_layers: 1
    feature_loss_weight: 8
    detail_loss_weight: 6
    texture_loss_weight: 14
    pattern_loss_weight: 10
