# The bundled `repair`, from what repair_start.yaml gives. Only the finder learns, mostly what is no crack.
# Add --folders pictures=data/pictures flowers=flower_photos.
extends: repair_start.yaml
output_dir: bundled-repair
pretrained_model_name_or_path: repair-start
model_preset: null
ema_max_decay: 0.998
stages:
  - train_only: finder
    max_train_steps: 20000
    resolution: 96
    learning_rate: 8e-4
    adam_weight_decay: 0.05
    random_rotation: false
    scale_range: [0.25, 1]
    clean_variation: [details|threads|none|none|none, aged, blur:0.4:1.3|none, coarse_grain:0.3:3|coarse_grain:0.5:5|grain:0.5:4]
    degradation: [cracks|cracks|cracks:1:4|hairlines|crazing, creases|cracks|crazing|crazing|none, dust|none]
    shared_degradation: [blur:0.3:0.7|sharpen:0.2:1|none|none, grain:0.5:2|none, jpeg:60:95|none]
    sources:
      # Old prints.
      - {weight: 26, train_data_dir: "${pictures}"}
      - {weight: 12, train_data_dir: "${flowers}", scale_range: [0.6, 1.3]}
      # Colour prints.
      - weight: 6
        train_data_dir: ${pictures}
        clean_variation: [details|threads|none|none, saturate:0.4:1, blur:0.4:1.3|none, coarse_grain:0.5:4|none]
        degradation: [cracks|cracks|hairlines, creases|crazing|none|none, dust|none]
      # Only dusty.
      - weight: 4
        train_data_dir: ${pictures}
        clean_variation: [details|none, aged|aged|none, blur:0.4:1.3|none, coarse_grain:0.5:4|grain:0.5:4]
        degradation: [dust]
      # Undamaged, and as full of lines and specks as can be found.
      - &sound
        weight: 17
        train_data_dir: ${pictures}
        scale_range: [0.2, 0.9]
        crop_candidates: 4
        clean_variation: [details|none|none|none|none, aged|none|none, sharpen:0.2:1.2|sharpen:0.2:1.2|blur:0.4:1|none, coarse_grain:1:9|grain:1:6|none|none|none, jpeg:60:95|none|none]
        degradation: [dust:0]
        shared_degradation: []
      - {<<: *sound, weight: 18, train_data_dir: "${flowers}", scale_range: [0.6, 1.2]}
      # Undamaged, with whiskers, chains, rigging and twigs, on plain ground as well.
      - <<: *sound
        weight: 17
        scale_range: [0.3, 1]
        crop_candidates: 1
        clean_variation: [threads, aged|none|none, sharpen:0.2:1.2|blur:0.4:0.8|none, coarse_grain:0.5:5|grain:1:4|none|none, jpeg:60:95|none|none]
