# The bundled `derain`. Add --train_data_dir data/rain --background_dir data/research, which examples/prepare_data.py builds.
extends: base.yaml
output_dir: bundled-derain
model_preset: fast_wide
activation: leaky_relu
damage_scale: 0.35
refiner_preset: fast_small
# Nothing normalises this network, so its weights need strong decay.
adam_weight_decay: 0.2
ema_max_decay: 0.999
resolution: 80
train_batch_size: 12
# Rain100H has only downpours, so some crops get light rain or none.
degradation: [rain:0:0.3|rain:0.1:1|none]
degradation_probability: 0.18

stages:
  - {max_train_steps: 64000, learning_rate: 1.2e-3}
  # The later steps learn texture.
  - train_only: refiner
    first_step_probability: 0
    max_train_steps: 10000
    resolution: 72
    train_batch_size: 6
    learning_rate: 1.5e-3
    adam_weight_decay: 0.1
    ema_max_decay: 0.98
    own_estimate_steps: 2
    feature_layers: 1
    feature_loss_weight: 6
    texture_loss_weight: 110
    pattern_loss_weight: 8
