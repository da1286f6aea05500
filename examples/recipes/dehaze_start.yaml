# What dehaze.yaml starts from. Add --train_data_dir data/scenes, which examples/prepare_data.py builds.
extends: base.yaml
output_dir: dehaze-start
damage_scale: 0.05
tone_curve: true
# Haze hides little texture, so there is no refiner.
num_inference_steps: 1
adam_weight_decay: 0.5
channel_shuffle_probability: 0.1

sources:
  - weight: 44
    clean_variation: [saturate:0.4:1|none]
    degradation: [haze:0.2:1.6|haze:0.3:1.5|haze:0.3:1.5|distance_haze:0.1:1.5, noise:0:1|none|none|none, jpeg:70:98|none|none]
  # Outdoors, under a sky that must stay as it is. A camera exposes for that sky, so the ground is also too dark.
  - weight: 33
    clean_variation: [saturate:0.3:1|none, brighten:0.38:0.48, sky:0.05:0.3|sky:0.15:0.6|sky:0.35:0.6]
    degradation: [ground_haze:0.3:1.6|ground_haze:0.8:2, gamma:1:1.7|gamma:1.2:1.9|none, noise:0:1|none|none, jpeg:60:95|none]
  # Undamaged.
  - weight: 23
    clean_variation: [saturate:0.3:1|none, grain:0.5:3|none]
    degradation: [jpeg444:95:100|none]

stages:
  # Many small scenes for the curve.
  - {train_only: tone, max_train_steps: 16000, resolution: 8, scene_size: 64, scale_range: [0.1, 0.28], train_batch_size: 32, learning_rate: 1e-3}
  # Raising the contrast uncovers noise and compression, which the layers remove.
  - tone_loss_weight: 0
    max_train_steps: 3500
    resolution: 64
    scene_size: 128
    scale_range: [0.35, 1]
    train_batch_size: 8
    learning_rate: 5e-4
    first_step_probability: 0.85
    own_estimate_probability: 1
