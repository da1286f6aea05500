# What upscale_middle.yaml starts from. Add --train_data_dir data/pictures, which examples/prepare_data.py builds.
extends: base.yaml
output_dir: upscale-start
model_preset: fast_flat
refiner_preset: fast_flat_small
damage_scale: 0.1
tile_size: 1024
adam_weight_decay: 0.15
crop_candidates: 2
resolution: 112
train_batch_size: 7
random_rotation: true
scale_range: [0.5, 1]
aligned_crop_probability: 0.7
channel_shuffle_probability: 0.2

# What follows the shrinking is measured in the small picture's pixels.
sources:
  # Only made smaller.
  - weight: 22
    degradation: [bicubic:4|bicubic:4|shrink:4]
  # From the web.
  - weight: 31
    degradation: [shrink:4, sharpen:0.2:1|none|none|none|none, jpeg:45:80|jpeg:65:95|jpeg:25:60|jpeg:80:97|jpeg444:60:97|webp:45:92]
  # Resized with no care, or compressed hard.
  - weight: 7
    degradation: [decimate:4|shrink:4, sharpen:0.3:1.5|none|none, jpeg:12:35|cropped_jpeg:20:70|jpeg:30:85|webp:20:60|none]
  # Through a soft lens.
  - weight: 21
    degradation: [shrink:4, blur:0.4:0.9|blur:0.5:1.3|defocus:0.8:2|downscale:1.2:2, sharpen:0.2:1|none|none, sensor:0.5:4|noise:0.3:2|none, jpeg:80:98|jpeg444:85:98|none]
  # Noisy, or saved twice.
  - weight: 19
    degradation: [shrink:4, blur:0.4:1.1|motion:1.5:3|none|none, sensor:2:16|noise:2:8|noise:5:20|coarse_grain:2:7|cropped_jpeg:25:80, downscale:1.1:1.6|none|none, jpeg:35:90|jpeg:60:95|webp:45:90|none|none]

stages:
  - {max_train_steps: 30000, learning_rate: 1e-3}
  # The later steps make edges crisp.
  - train_only: refiner
    first_step_probability: 0
    max_train_steps: 3500
    resolution: 96
    train_batch_size: 6
    learning_rate: 1.2e-3
    adam_weight_decay: 0.1
    ema_max_decay: 0.99
    own_estimate_steps: 2
    feature_layers: 2
    feature_loss_weight: 0.6
    edge_loss_weight: 0.8
    smoothness_loss_weight: 1.1
    target_sharpening: 0.2
    pattern_loss_weight: 1
