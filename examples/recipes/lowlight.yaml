# The bundled `lowlight`. Add --folders lol=data/lol photos=data/research scenes=data/scenes, which examples/prepare_data.py builds.
extends: base.yaml
damage_scale: 0.15
tone_curve: true
refiner_preset: fast_small
output_dir: bundled-lowlight
# Nothing normalises this network, so its weights need strong decay.
adam_weight_decay: 0.5

sources:
  - {weight: 62, train_data_dir: "${lol}", scale_range: [1, 1]}
  # Dim, and in part lit. Backlit photos are left to `brighten`: they look too like sound ones.
  - weight: 12
    train_data_dir: ${scenes}
    clean_variation: [brighten:0.38:0.44]
    degradation: [shade:0:3|none|none, exposure:2.5:4.5, gamma:1:1.3|none, sensor:0.3:2|sensor:1:7, jpeg:75:98|none]
  # Nearly black.
  - weight: 11
    train_data_dir: ${photos}
    clean_variation: [brighten:0.38:0.44]
    degradation: [shade:0:3|none|none, exposure:3.5:7.5, sensor:0.1:0.6|sensor:0.3:2, jpeg:80:98|none]
  # Undamaged.
  - weight: 8
    train_data_dir: ${photos}
    clean_variation: [brighten:0.25:0.3, grain:0.5:3|none]
    degradation: [jpeg:88:100|none]
  - weight: 7
    train_data_dir: ${scenes}
    clean_variation: [brighten:0.25:0.3, grain:0.5:3|none]
    degradation: [jpeg:88:100|none]

stages:
  # Many small scenes for the curve.
  - {train_only: tone, max_train_steps: 11000, resolution: 8, scene_size: 64, scale_range: [0.1, 0.28], train_batch_size: 32, learning_rate: 1e-3}
  - {tone_loss_weight: 0, max_train_steps: 20000, resolution: 64, scene_size: 96, scale_range: [0.3, 1], train_batch_size: 8, learning_rate: 6e-4}
  # The later steps learn texture.
  - train_only: refiner
    first_step_probability: 0
    max_train_steps: 4000
    resolution: 72
    scene_size: 128
    scale_range: [0.3, 1]
    train_batch_size: 6
    tone_loss_weight: 0
    learning_rate: 2e-3
    adam_weight_decay: 0.1
    ema_max_decay: 0.98
    own_estimate_steps: 2
    feature_layers: 1
    feature_loss_weight: 8
    detail_loss_weight: 6
    texture_loss_weight: 50
    pattern_loss_weight: 10
