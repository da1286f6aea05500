# The bundled `photo`, from what photo_start.yaml gives. Add --train_data_dir data/pictures.
extends: photo_start.yaml
output_dir: bundled-photo
pretrained_model_name_or_path: photo-start
model_preset: null
refiner_preset: null
adam_weight_decay: 0.15
ema_max_decay: 0.998
# The first five are photo_start.yaml's camera, grain and compression.
sources:
  - &crisp
    weight: 15
    scale_range: [0.6, 1.5]
    clean_variation: [saturate:1.2:2.5|tint|none|none|none, exposure:0:2.5|none]
    degradation: [sensor:1.5:4|sensor:2:6|sensor:4:10|sensor:6:14, jpeg:70:85|jpeg:80:98|jpeg444:85:98|none]
  - &soft
    weight: 22
    scale_range: [0.8, 1.8]
    clean_variation: [blur:0.5:1.2|blur:0.8:1.8|defocus:1.3:3.5|enlarged:1.3:3, saturate:1.2:2.5|none|none|none, exposure:0:2.5|none]
    degradation: [sensor:1.5:4|sensor:2:6|sensor:3:9|sensor:5:14, jpeg:70:85|jpeg:70:90|jpeg:80:98|jpeg444:85:98|none]
  - &grainy
    weight: 6
    scale_range: [0.6, 1.6]
    clean_variation: [blur:0.5:1.5|none, saturate:0:0.5|none|none, exposure:0:2|none, coarse_grain:2:4.5]
    degradation: [sensor:10:20|sensor:14:36|coarse_grain:4:12|noise:8:30, jpeg:75:98|jpeg444:85:98|none]
  - &saved
    weight: 21
    degradation: [jpeg:8:12|jpeg:7:13|jpeg:7:15|jpeg:10:25|jpeg:20:50|jpeg:40:90|jpeg444:10:70|cropped_jpeg:10:60|webp:10:80]
  - &resaved
    weight: 12
    degradation: [jpeg:12:35|jpeg:15:45|jpeg:35:80|cropped_jpeg:15:60, rescale:0.6:0.9|rescale:0.55:1.4, jpeg:55:92|jpeg:40:85|jpeg:60:95|webp:50:90|none]
  - &blurred
    weight: 4
    scale_range: [0.5, 0.95]
    degradation: [blur:0.9:1.5|blur:0.7:1.7|blur:1:1.4|defocus:1.3:2.8|motion:2.5:5, noise:0.5:3|noise:1:4, jpeg:75:95|jpeg:70:92|none]
  # Once enlarged. It looks blurred, but sharpening it only brings out the grid of its true pixels.
  - &enlarged
    weight: 9
    scale_range: [0.5, 1.2]
    degradation: [enlarged:1.1:2|enlarged:1.5:2.5|enlarged:2:3.5|enlarged:2.5:6, jpeg:70:97|none|none]
  # The same, as a picture that is to stay as it is.
  - &left_soft
    weight: 8
    scale_range: [0.5, 1.2]
    clean_variation: [sharpen:0.2:1|none|none, enlarged:1.1:2|enlarged:1.5:2.5|enlarged:2:3.5|enlarged:2.5:6]
    degradation: [noise:0:1|noise:0|noise:0, jpeg:70:97|none|none]
  - &undamaged
    weight: 7
    scale_range: [0.6, 1.5]
    clean_variation: [sharpen:0.2:1|none, saturate:1.2:2.5|tint|none|none, soft_colour|none|none, grain:0.5:4|coarse_grain:0.5:3|none|none]
    degradation: [jpeg444:97:100|none|none]
stages:
  - {max_train_steps: 12000, learning_rate: 2.2e-4}
  # The later steps learn to add nothing to an enlarged picture.
  - train_only: refiner
    sources:
      - {<<: *crisp, weight: 7}
      - {<<: *soft, weight: 21}
      - <<: *grainy
        weight: 8
        clean_variation: [blur:0.5:1.5|none, saturate:0:0.5|none|none, exposure:0:2|none, coarse_grain:3:5.5]
      - {<<: *saved, weight: 23}
      - {<<: *resaved, weight: 8}
      - {<<: *blurred, weight: 6}
      - {<<: *left_soft, weight: 22}
      - {<<: *undamaged, weight: 11}
    first_step_probability: 0
    max_train_steps: 2500
    resolution: 72
    train_batch_size: 6
    learning_rate: 5e-4
    adam_weight_decay: 0.1
    ema_max_decay: 0.995
    own_estimate_steps: 2
    feature_layers: 2
    feature_loss_weight: 28
    detail_loss_weight: 5
    texture_loss_weight: 34
    pattern_loss_weight: 45
