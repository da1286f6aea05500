# The bundled `dehaze`, from what dehaze_middle.yaml gives. Add --train_data_dir data/scenes.
extends: dehaze_middle.yaml
output_dir: bundled-dehaze
pretrained_model_name_or_path: dehaze-middle
ema_max_decay: 0.995
channel_shuffle_probability: 0.3
# Outdoor scenes are duller than these photos. With vivid goals, the curve takes the haze's tint for the scene's colour.
# Most goals keep a trace of haze, as a clear day does, or distant ground is stretched to black.
sources:
  - weight: 44
    clean_variation: [saturate:0.1:0.4|saturate:0.15:0.7, brighten:0.38:0.5, haze:0.04:0.2, sky:0.05:0.35|none]
    degradation: [blue_haze:0.25:1.2|blue_haze:0.4:2, noise:0:1|none|none|none, jpeg:70:98|none|none]
  - weight: 16
    clean_variation: [saturate:0.3:1|none, brighten:0.38:0.5, haze:0:0.1|none]
    degradation: [haze:0.2:2|distance_haze:0.2:2|blue_haze:0.2:1.6, noise:0:1|none|none|none, jpeg:70:98|none|none]
  # Outdoors, under a sky that must stay as it is.
  - weight: 10
    clean_variation: [saturate:0.2:0.9, brighten:0.38:0.48, sky:0.05:0.3|sky:0.15:0.6]
    degradation: [ground_haze:0.3:1.6|ground_haze:0.8:2, jpeg:60:95|none]
  # Smog. The camera exposes for the sky, so the ground is veiled and far too dark.
  - weight: 10
    clean_variation: [saturate:0.15:0.6, brighten:0.42:0.5, sky:0.4:0.65]
    degradation: [ground_haze:0.9:2.2|ground_haze:1.5:3, gamma:1.8:2.6|deep_shadows:2.3:3.5, jpeg:60:95|none]
  # Undamaged.
  - weight: 20
    clean_variation: [saturate:0.3:1|none, grain:0.5:3|none]
    degradation: [jpeg444:95:100|none]
stages:
  - {train_only: tone, max_train_steps: 3500, resolution: 8, scene_size: 64, scale_range: [0.1, 0.28], train_batch_size: 32, learning_rate: 9e-4}
  # One curve cannot take out a cast that deepens with the distance. The layers can.
  - tone_loss_weight: 0
    max_train_steps: 2500
    resolution: 64
    scene_size: 128
    scale_range: [0.2, 0.8]
    train_batch_size: 8
    learning_rate: 5e-4
    first_step_probability: 0.9
    own_estimate_probability: 1
