# What brighten.yaml starts from. Add --train_data_dir data/scenes, which examples/prepare_data.py builds.
extends: base.yaml
output_dir: brighten-start
model_preset: fast_small
damage_scale: 0.1
tone_curve: true
tone_kind: light
num_inference_steps: 1
adam_weight_decay: 0.4

sources:
  # Night: lamps and lit walls are bright already, and the sky is to stay dark.
  - weight: 20
    clean_variation: [night:0:0.75]
    degradation: [deep_shadows:1.4:2.4, exposure:0:1.5|none|none|none, sensor:0.2:1.5|sensor:1:5, jpeg:70:97|jpeg:50:90|none]
  # A lit subject in the dark, which is no unlit room.
  - weight: 8
    clean_variation: [saturate:0.2:1, night:0.3:0.8]
    degradation: [deep_shadows:1.6:2.4, exposure:0.5:2, sensor:0.3:2, jpeg:70:97|none]
  # Against a bright sky.
  - weight: 17
    clean_variation: [saturate:0.2:0.8, brighten:0.36:0.5, backlight:0.12:0.88]
    degradation: [deep_shadows:1.5:2.9, sensor:0.3:2.5, jpeg:70:97|none]
  # In open shade under a sunlit sky, which is only a little too dark.
  - weight: 20
    clean_variation: [saturate:0.15:0.9, brighten:0.44:0.6, sunlit|sunlit|sunlit|backlight:0.25:0.7]
    degradation: [deep_shadows:1.4:2.3, sensor:0.3:2, jpeg:70:97|none]
  # Dim.
  - weight: 9
    clean_variation: [saturate:0.3:1|none, brighten:0.4:0.46]
    degradation: [exposure:2:4.5|deep_shadows:2.2:3.5, sensor:0.3:2|sensor:1:7, jpeg:65:98|none]
  # Nearly black.
  - weight: 19
    clean_variation: [saturate:0.2:0.9, brighten:0.42:0.48]
    degradation: [exposure:3.5:7.5, sensor:0.1:0.6|sensor:0.3:2, jpeg:80:98|none|none]
  # Undamaged.
  - weight: 24
    clean_variation: [saturate:0.3:1|none, brighten:0.25:0.33, grain:0.5:3|none]
    degradation: [jpeg444:95:100|none]

stages:
  # Many small scenes for the curve.
  - {train_only: tone, max_train_steps: 4000, resolution: 8, scene_size: 64, scale_range: [0.1, 0.25], train_batch_size: 24, learning_rate: 1e-3}
  # Lifting uncovers noise and compression, which the layers remove.
  - tone_loss_weight: 0
    max_train_steps: 11000
    resolution: 64
    scene_size: 96
    scale_range: [0.3, 0.8]
    train_batch_size: 8
    learning_rate: 9e-4
    first_step_probability: 0.97
    adam_weight_decay: 0.25
    own_estimate_probability: 1
    sources:
      # Lamps are bright already, so the layers must not push them further.
      - weight: 28
        clean_variation: [night:0:0.6]
        degradation: [deep_shadows:1.4:2.4, sensor:0.3:2|sensor:1:5, jpeg:70:97|jpeg:50:90|none]
      - weight: 10
        clean_variation: [saturate:0.3:1, brighten:0.36:0.5, backlight:0.12:0.6]
        degradation: [deep_shadows:1.5:2.9, sensor:0.5:3, jpeg:60:95|none]
      - weight: 26
        clean_variation: [saturate:0.4:1|none, brighten:0.4:0.46]
        degradation: [exposure:3:4.5|deep_shadows:2.2:3.5, sensor:0.5:3|sensor:2:7, jpeg:60:98|none]
      - weight: 26
        clean_variation: [saturate:0.3:1, brighten:0.42:0.48]
        degradation: [exposure:4:7.5, sensor:0.3:1.2|sensor:0.7:3, jpeg:80:98|none|none]
      # Undamaged.
      - weight: 12
        clean_variation: [saturate:0.3:1|none, brighten:0.3:0.55, grain:0.5:2|none]
        degradation: [jpeg444:95:100|none]
