# From dehaze_start.yaml to what dehaze.yaml starts from. Add --train_data_dir data/scenes.
extends: dehaze_start.yaml
output_dir: dehaze-middle
pretrained_model_name_or_path: dehaze-start
model_preset: null
ema_max_decay: 0.998
# Every hazy scene's goal is well exposed, or the curve learns that clearing haze means darkening.
sources:
  - weight: 36
    clean_variation: [saturate:0.3:1|none, brighten:0.36:0.48]
    degradation: [haze:0.2:1.6|haze:0.3:1.5|distance_haze:0.1:1.5|distance_haze:0.3:1.5, exposure:0:1|none|none, noise:0:1|none|none|none, jpeg:70:98|none|none]
  # Outdoors, under a sky that must stay as it is.
  - weight: 20
    clean_variation: [saturate:0.3:1|none, brighten:0.42:0.5, sky:0.05:0.3|sky:0.15:0.6|sky:0.35:0.6]
    degradation: [ground_haze:0.3:1.6|ground_haze:0.8:2, gamma:1:1.7|gamma:1.2:1.9|none, noise:0:1|none|none, jpeg:60:95|none]
  # Smog. The camera exposes for the sky, so the ground is veiled and far too dark.
  - weight: 22
    clean_variation: [saturate:0.15:0.8, brighten:0.42:0.5, sky:0.3:0.65]
    degradation: [ground_haze:0.9:2.2|ground_haze:1.5:3, gamma:1.6:2.6|deep_shadows:2:3.5, noise:0:1|none|none, jpeg:60:95|none]
  # Undamaged.
  - weight: 24
    clean_variation: [saturate:0.3:1|none, grain:0.5:3|none]
    degradation: [jpeg444:95:100|none]
stages:
  - {train_only: tone, max_train_steps: 5000, resolution: 8, scene_size: 64, scale_range: [0.1, 0.28], train_batch_size: 32, learning_rate: 6e-4}
