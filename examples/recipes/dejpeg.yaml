# The bundled `dejpeg`. Add --train_data_dir data/pictures, which examples/prepare_data.py builds.
extends: base.yaml
output_dir: bundled-dejpeg
pretrained_model_name_or_path: photo
model_preset: null
# Nothing normalises this network, so its weights need strong decay.
adam_weight_decay: 0.3
ema_max_decay: 0.999
crop_candidates: 2
resolution: 80
train_batch_size: 8
scale_range: [0.5, 1.1]
aligned_crop_probability: 0.9
channel_shuffle_probability: 0.3
clean_variation: [sharpen:0.2:1|none, saturate:1.2:2.5|saturate:1.2:2.5|tint|none|none|none|none]

sources:
  # Low qualities have the most to restore, so they are drawn most often.
  - weight: 64
    degradation: [jpeg:8:12|jpeg:8:12|jpeg:8:12|jpeg:6:15|jpeg:10:25|jpeg:20:50|jpeg:35:80|jpeg:65:97]
  # With full chroma, or cropped off the block grid.
  - weight: 8
    degradation: [jpeg444:8:70|cropped_jpeg:8:60]
  # Resized, or saved again.
  - weight: 16
    degradation: [jpeg:10:40|jpeg:25:75|cropped_jpeg:15:70, rescale:0.6:0.9|rescale:0.55:1.5|none, jpeg:40:85|jpeg:65:97|jpeg444:50:95|none]
  # Passed around the web, where sharpening and dithering strengthen the earlier artefacts.
  - weight: 7
    scale_range: [0.6, 1.4]
    clean_variation: [saturate:1.2:2.5|tint|none|none]
    degradation: [noise:1:5|none|none, cropped_jpeg:25:80|webp:30:85, rescale:0.6:1.4|none, sharpen:0.2:0.8|none, cropped_jpeg:40:90|none, jpeg:60:96]
  # Undamaged.
  - weight: 5
    clean_variation: [sharpen:0.2:1|none, saturate:1.2:2.5|tint|none|none, grain:0.5:4|coarse_grain:0.5:3|sensor:1:6|none|none]
    degradation: [jpeg444:95:100|none|none]

stages:
  - {max_train_steps: 48000, learning_rate: 4.5e-4}
  # The later steps learn texture.
  - train_only: refiner
    first_step_probability: 0
    max_train_steps: 5000
    resolution: 72
    train_batch_size: 6
    learning_rate: 1.5e-3
    adam_weight_decay: 0.1
    ema_max_decay: 0.99
    own_estimate_steps: 2
    feature_layers: 2
    feature_loss_weight: 32
    detail_loss_weight: 4
    texture_loss_weight: 30
    pattern_loss_weight: 40
