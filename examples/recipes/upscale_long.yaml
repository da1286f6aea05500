# `upscale` with four times the training. The bundled weights are not from this. Add --train_data_dir data/pictures.
extends: upscale.yaml
output_dir: upscale-long
adam_weight_decay: 0.07
ema_max_decay: 0.999
train_batch_size: 8

stages:
  - {max_train_steps: 105000, learning_rate: 1e-3}
  # The later steps make edges crisp.
  - train_only: refiner
    first_step_probability: 0
    max_train_steps: 14000
    resolution: 96
    train_batch_size: 6
    learning_rate: 1.2e-3
    adam_weight_decay: 0.1
    ema_max_decay: 0.99
    own_estimate_steps: 2
    feature_layers: 2
    feature_loss_weight: 0.6
    edge_loss_weight: 0.8
    smoothness_loss_weight: 1.1
    target_sharpening: 0.2
    pattern_loss_weight: 1
