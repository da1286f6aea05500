# The bundled `inpaint`. Add --folders faces=data/faces photos=data/research, which examples/prepare_data.py builds.
extends: base.yaml
output_dir: bundled-inpaint
activation: relu
smooth_fill: true
damage_scale: 0.25
refiner_preset: fast_small
# Nothing normalises this network, so its weights need strong decay.
adam_weight_decay: 0.2
resolution: 80
train_batch_size: 8
degradation: [mask:0.15:0.5|mask:0.15:0.5|mask:0.15:0.5|mask:0.03:0.3|scratches:0.05:0.3|text:0.05:0.25|blobs:0.1:0.35]

sources:
  - {weight: 62, train_data_dir: "${faces}"}
  - {weight: 38, train_data_dir: "${photos}", scale_range: [0.35, 1.3], channel_shuffle_probability: 0.5}

stages:
  - {max_train_steps: 22000, learning_rate: 1.2e-3}
  # The later steps learn texture.
  - train_only: refiner
    first_step_probability: 0
    max_train_steps: 9000
    resolution: 72
    train_batch_size: 6
    learning_rate: 1.5e-3
    adam_weight_decay: 0.1
    ema_max_decay: 0.98
    own_estimate_steps: 2
    feature_layers: 2
    feature_loss_weight: 40
    texture_loss_weight: 60
    pattern_loss_weight: 20
