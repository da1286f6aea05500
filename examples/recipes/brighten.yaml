# The bundled `brighten`, from what brighten_start.yaml gives. Only the curve learns. Add --train_data_dir data/scenes.
extends: brighten_start.yaml
output_dir: bundled-brighten
pretrained_model_name_or_path: brighten-start
model_preset: null
ema_max_decay: 0.998
denoise_by_lift: true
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
