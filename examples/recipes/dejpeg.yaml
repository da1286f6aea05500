# The bundled `dejpeg`. Add --folders pictures=data/pictures, which examples/prepare_data.py builds.
extends: base.yaml
output_dir: bundled-dejpeg
pretrained_model_name_or_path: photo-start
model_preset: null
train_data_dir: ${pictures}
# Nothing normalises this network, so its weights need strong decay.
adam_weight_decay: 0.3
ema_max_decay: 0.999
crop_candidates: 2
resolution: 80
train_batch_size: 8
scale_range: [0.5, 1.1]
aligned_crop_probability: 0.9
# Without grain in its targets, the network smooths a good JPEG.
clean_variation: [sharpen:0.2:1|none, saturate:1.2:2.5|saturate:1.2:2.5|tint|none|none|none|none, grain:0.5:3|coarse_grain:0.5:2.5|none|none|none]

sources:
  # Low qualities have the most to restore, so they are drawn most often.
  - &heavy
    weight: 59
    degradation: [jpeg:8:12|jpeg:8:12|jpeg:8:12|jpeg:6:15|jpeg:10:25|jpeg:20:50]
  # Lightly compressed, with fine detail and grain that are to stay.
  - &light
    weight: 14
    scale_range: [0.5, 1]
    clean_variation: &fine [sharpen:0.2:1|sharpen:0.2:1|none, saturate:1.2:2.5|tint|none|none|none, grain:0.5:4|coarse_grain:0.5:3|sensor:1:5|none|none]
    degradation: [jpeg:35:70|jpeg:60:90|jpeg:80:97]
  # With full chroma, or cropped off the block grid.
  - &shifted
    weight: 7
    degradation: [jpeg444:8:70|cropped_jpeg:8:60]
  # Resized, or saved again.
  - &resaved
    weight: 10
    degradation: [jpeg:10:35|jpeg:15:55|cropped_jpeg:15:55, rescale:0.6:0.9|rescale:0.55:1.5|none, jpeg:40:85|jpeg:65:95|jpeg444:50:92|none]
  # Drawings that were passed around the web. On photos, this damage would teach the network to remove grain.
  - &drawn
    weight: 5
    train_data_dir: ${pictures}/drawn
    scale_range: [0.4, 1.2]
    clean_variation: [saturate:1.2:2.5|tint|none|none]
    degradation: [cropped_jpeg:15:70|jpeg:15:70|webp:30:85, rescale:0.6:1.4|none, sharpen:0.2:0.8|none, cropped_jpeg:35:90|none, jpeg:55:96|jpeg444:60:96]
  # Undamaged.
  - &undamaged
    weight: 5
    clean_variation: *fine
    degradation: [jpeg444:95:100|none|none]

stages:
  - {max_train_steps: 28000, learning_rate: 4.5e-4, lr_end: 0.0001764071190211346, channel_shuffle_probability: 0.3}
  # Shuffled channels hide which mixture of them JPEG kept as luma, so this stage has none.
  - {max_train_steps: 24000, learning_rate: 2.4e-4}
  # Many sound photos have softer colour than luma. Without such targets, the network sharpens their colour.
  - max_train_steps: 2000
    learning_rate: 9e-5
    clean_variation: &soft [sharpen:0.2:1|none, saturate:1.2:2.5|tint|none|none|none|none, grain:0.5:3|coarse_grain:0.5:2.5|none|none|none, soft_colour|none]
    sources:
      - *heavy
      - {<<: *light, clean_variation: *soft}
      - *shifted
      - {<<: *resaved, weight: 8}
      - {<<: *drawn, weight: 3}
      - {<<: *undamaged, weight: 9, clean_variation: *soft}
  # The later steps learn texture. Grain in their targets would teach them to put it on skies.
  - train_only: refiner
    clean_variation: [sharpen:0.2:0.6|none|none, saturate:1.2:2.5|tint|none|none|none, soft_colour|none]
    sources:
      - {<<: *heavy, weight: 70}
      - {weight: 8, degradation: [jpeg:35:70|jpeg:60:90|jpeg:80:97]}
      - {<<: *shifted, weight: 5}
      - {<<: *resaved, weight: 7}
      - {<<: *drawn, weight: 2}
      - {<<: *undamaged, weight: 8, clean_variation: *soft}
    first_step_probability: 0
    max_train_steps: 16000
    resolution: 72
    train_batch_size: 6
    learning_rate: 8e-4
    adam_weight_decay: 0.1
    ema_max_decay: 0.997
    own_estimate_steps: 2
    feature_layers: 2
    feature_loss_weight: 32
    detail_loss_weight: 5
    texture_loss_weight: 28
    pattern_loss_weight: 40
