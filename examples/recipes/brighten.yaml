# The bundled `brighten`, from what brighten_start.yaml gives. Add --train_data_dir data/scenes.
extends: brighten_start.yaml
output_dir: bundled-brighten
pretrained_model_name_or_path: brighten-start
model_preset: null
ema_max_decay: 0.998
sources:
  # A starry sky has no lamp to show that it is night, and is to stay dark all the same.
  - weight: 9
    scale_range: [0.1, 0.6]
    clean_variation: [stars, blur:0:1|none]
    degradation: [deep_shadows:0.5:1.6, sensor:0.2:1.5, jpeg:70:97|none]
  # The others are brighten_start.yaml's: night, a lit subject, backlight, open shade, dim, nearly black and undamaged.
  - weight: 20
    clean_variation: [night:0:0.75]
    degradation: [deep_shadows:1.4:2.4, exposure:0:1.5|none|none|none, sensor:0.2:1.5|sensor:1:5, jpeg:70:97|jpeg:50:90|none]
  - weight: 8
    clean_variation: [saturate:0.2:1, night:0.3:0.8]
    degradation: [deep_shadows:1.6:2.4, exposure:0.5:2, sensor:0.3:2, jpeg:70:97|none]
  - weight: 17
    clean_variation: [saturate:0.2:0.8, brighten:0.36:0.5, backlight:0.12:0.88]
    degradation: [deep_shadows:1.5:2.9, sensor:0.3:2.5, jpeg:70:97|none]
  - weight: 20
    clean_variation: [saturate:0.15:0.9, brighten:0.44:0.6, sunlit|sunlit|sunlit|backlight:0.25:0.7]
    degradation: [deep_shadows:1.4:2.3, sensor:0.3:2, jpeg:70:97|none]
  - weight: 9
    clean_variation: [saturate:0.3:1|none, brighten:0.4:0.46]
    degradation: [exposure:2:4.5|deep_shadows:2.2:3.5, sensor:0.3:2|sensor:1:7, jpeg:65:98|none]
  - weight: 19
    clean_variation: [saturate:0.2:0.9, brighten:0.42:0.48]
    degradation: [exposure:3.5:7.5, sensor:0.1:0.6|sensor:0.3:2, jpeg:80:98|none|none]
  - weight: 24
    clean_variation: [saturate:0.3:1|none, brighten:0.25:0.33, grain:0.5:3|none]
    degradation: [jpeg444:95:100|none]
stages:
  - {train_only: tone, max_train_steps: 2500, resolution: 8, scene_size: 64, scale_range: [0.1, 0.25], train_batch_size: 24, learning_rate: 4e-4}
  # The layers learn to keep fine texture, and to remove noise only where a strong lift uncovers it.
  - tone_loss_weight: 0
    max_train_steps: 7000
    resolution: 64
    scene_size: 96
    scale_range: [0.3, 0.8]
    train_batch_size: 8
    learning_rate: 6e-4
    first_step_probability: 0.97
    adam_weight_decay: 0.2
    own_estimate_probability: 1
    sources:
      - weight: 18
        clean_variation: [night:0:0.6|night:0:0.6|stars, grain:0:4|none]
        degradation: [deep_shadows:1.4:2.4, sensor:0.3:2|sensor:1:4, jpeg:70:97|jpeg:50:90|none]
      # Crisp texture in shade, with little noise or none. Grey grain stands in for gravel and brick.
      - weight: 34
        crop_candidates: 3
        scale_range: [0.2, 0.8]
        clean_variation: [saturate:0:1, sharpen:0.2:1.2|none, coarse_grain:3:22|grain:3:16|none, brighten:0.36:0.5, backlight:0.12:0.5|none|none]
        degradation: [deep_shadows:1.5:3.2|exposure:1.5:4.5, sensor:0.1:0.8|none, jpeg:85:98|none|none]
      - weight: 16
        clean_variation: [saturate:0.4:1|none, brighten:0.4:0.46, coarse_grain:1:8|none]
        degradation: [exposure:3:4.5|deep_shadows:2.2:3.5, sensor:0.5:2|sensor:1:4, jpeg:60:98|none]
      - weight: 24
        clean_variation: [saturate:0.3:1, brighten:0.42:0.48]
        degradation: [exposure:4:7.5, sensor:0.3:1.2|sensor:0.7:3, jpeg:80:98|none|none]
      # Undamaged.
      - weight: 10
        clean_variation: [saturate:0.3:1|none, brighten:0.3:0.55, grain:0.5:6|none]
        degradation: [jpeg444:95:100|none]
