# What photo.yaml starts from. Add --train_data_dir data/pictures, which examples/prepare_data.py builds.
extends: base.yaml
output_dir: photo-start
damage_scale: 0.05
refiner_preset: fast_small
# Nothing normalises this network, so its weights need strong decay.
adam_weight_decay: 0.35
crop_candidates: 2
resolution: 80
train_batch_size: 8
scale_range: [0.5, 1.1]
aligned_crop_probability: 0.85
channel_shuffle_probability: 0.3
clean_variation: [sharpen:0.2:1|none, saturate:1.2:2.5|tint|none|none|none|none]

sources:
  # A camera, on a crisp scene.
  - &crisp
    weight: 17
    scale_range: [0.6, 1.5]
    clean_variation: [saturate:1.2:2.5|tint|none|none|none, exposure:0:2.5|none]
    degradation: [sensor:1.5:4|sensor:2:6|sensor:4:10|sensor:6:14, jpeg:70:85|jpeg:80:98|jpeg444:85:98|none]
  # A camera, on a soft or defocused scene, which must stay so.
  - &soft
    weight: 22
    scale_range: [0.8, 1.8]
    clean_variation: [blur:0.5:1.2|blur:0.8:1.8|defocus:1.3:3.5, saturate:1.2:2.5|none|none|none, exposure:0:2.5|none]
    degradation: [sensor:1.5:4|sensor:2:6|sensor:3:9|sensor:5:14, jpeg:70:85|jpeg:70:90|jpeg:80:98|jpeg444:85:98|none]
  # Heavy noise or grain. A little grey grain is to stay, or skin turns to wax.
  - &grainy
    weight: 7
    scale_range: [0.6, 1.6]
    clean_variation: [blur:0.5:1.5|none, saturate:0:0.5|none|none, exposure:0:2|none, coarse_grain:2:4.5]
    degradation: [sensor:10:20|sensor:14:36|coarse_grain:4:12|noise:8:30, jpeg:75:98|jpeg444:85:98|none]
  # Saved once.
  - &saved
    weight: 21
    degradation: [jpeg:8:12|jpeg:7:13|jpeg:7:15|jpeg:10:25|jpeg:20:50|jpeg:40:90|jpeg444:10:70|cropped_jpeg:10:60|webp:10:80]
  # Saved, resized and saved again.
  - &resaved
    weight: 15
    degradation: [jpeg:12:35|jpeg:15:45|jpeg:35:80|cropped_jpeg:15:60, rescale:0.6:0.9|rescale:0.55:1.4, jpeg:55:92|jpeg:40:85|jpeg:60:95|webp:50:90|none]
  # Slightly blurred, in good light.
  - &blurred
    weight: 9
    scale_range: [0.5, 0.95]
    degradation: [blur:0.9:1.5|blur:0.7:1.7|blur:1:1.4|defocus:1.3:2.8|motion:2.5:5, noise:0.5:3|noise:1:4, jpeg:75:95|jpeg:70:92|none]
  # All at once.
  - &mixed
    weight: 2
    degradation: [sensor:2:20|sensor:2:10|noise:3:30, jpeg:40:95|none, rescale:0.6:1.3|none, jpeg:30:90|webp:30:90|none]
  # Undamaged.
  - &undamaged
    weight: 8
    scale_range: [0.6, 1.5]
    clean_variation: [sharpen:0.2:1|none, saturate:1.2:2.5|tint|none|none, grain:0.5:4|coarse_grain:0.5:3|none|none]
    degradation: [jpeg444:97:100|none|none]

stages:
  - {max_train_steps: 46000, learning_rate: 5.5e-4}
  # The later steps learn texture. They ignore blur and grain unless they see more of both.
  - train_only: refiner
    sources:
      - {<<: *crisp, weight: 7}
      - {<<: *soft, weight: 21}
      - <<: *grainy
        weight: 10
        clean_variation: [blur:0.5:1.5|none, saturate:0:0.5|none|none, exposure:0:2|none, coarse_grain:3:5.5]
      - {<<: *saved, weight: 23}
      - {<<: *resaved, weight: 9}
      - {<<: *blurred, weight: 16}
      - {<<: *mixed, weight: 1}
      - {<<: *undamaged, weight: 13}
    first_step_probability: 0
    max_train_steps: 7000
    resolution: 72
    train_batch_size: 6
    learning_rate: 1.5e-3
    adam_weight_decay: 0.1
    ema_max_decay: 0.99
    own_estimate_steps: 2
    feature_layers: 2
    feature_loss_weight: 28
    detail_loss_weight: 5
    texture_loss_weight: 34
    pattern_loss_weight: 45
