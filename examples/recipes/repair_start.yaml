# What repair.yaml starts from. Add --folders pictures=data/pictures scenes=data/scenes, which examples/prepare_data.py builds.
extends: base.yaml
output_dir: repair-start
activation: relu
smooth_fill: true
damage_scale: 0.25
finder_preset: fast_deep
# The print's own grain is laid over the fill, so no second step has to invent any.
num_inference_steps: 1
adam_weight_decay: 0.15
random_rotation: true
train_batch_size: 8

stages:
  # Finding.
  - train_only: finder
    max_train_steps: 19000
    resolution: 96
    learning_rate: 1.3e-3
    adam_weight_decay: 0.05
    random_rotation: false
    scale_range: [0.25, 1]
    clean_variation: [details|none|none, aged, blur:0.4:1.3|none, coarse_grain:0.3:3|coarse_grain:0.5:5|grain:0.5:4]
    degradation: [cracks|cracks|cracks:1:4|hairlines|crazing, creases|cracks|crazing|crazing|none, dust|none]
    shared_degradation: [blur:0.3:0.7|sharpen:0.2:1|none|none, grain:0.5:2|none, jpeg:60:95|none]
    sources:
      # Old prints.
      - {weight: 31, train_data_dir: "${pictures}"}
      - {weight: 16, train_data_dir: "${scenes}"}
      # Colour prints.
      - weight: 10
        train_data_dir: ${scenes}
        clean_variation: [details|none|none, saturate:0.4:1, blur:0.4:1.3|none, coarse_grain:0.5:4|none]
        degradation: [cracks|cracks|hairlines, creases|crazing|none|none, dust|none]
      # Only dusty.
      - weight: 6
        train_data_dir: ${pictures}
        clean_variation: [details|none, aged|aged|none, blur:0.4:1.3|none, coarse_grain:0.5:4|grain:0.5:4]
        degradation: [dust]
      # Undamaged, and as full of lines and specks as can be found.
      - weight: 25
        train_data_dir: ${pictures}
        crop_candidates: 3
        clean_variation: [details|none|none|none, aged|none|none, sharpen:0.2:1.2|blur:0.4:1|none, coarse_grain:1:9|grain:1:6|none|none, jpeg:60:95|none|none]
        degradation: [dust:0]
        shared_degradation: []
      - weight: 12
        train_data_dir: ${scenes}
        scale_range: [0.4, 1.1]
        crop_candidates: 3
        clean_variation: [details|none|none|none, aged|none|none, sharpen:0.2:1.2|none, coarse_grain:1:9|none|none]
        degradation: [dust:0]
        shared_degradation: []
  # Filling.
  - max_train_steps: 11000
    resolution: 64
    learning_rate: 1.3e-3
    first_step_probability: 0.95
    own_estimate_probability: 1
    train_data_dir: ${pictures}
    scale_range: [0.35, 1.1]
    crop_candidates: 2
    channel_shuffle_probability: 0.3
    clean_variation: [aged|none|none|none]
    degradation: [mask:0.15:0.45|mask:0.1:0.35|scratches:0.1:0.35|scratches:0.1:0.35|text:0.05:0.25|blobs:0.1:0.3]
