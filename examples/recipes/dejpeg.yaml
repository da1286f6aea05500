# The bundled `dejpeg`. Add --train_data_dir data/research, which examples/prepare_data.py builds.
extends: base.yaml
output_dir: bundled-dejpeg
damage_scale: 0.05
refiner_preset: fast_small
# Nothing normalises this network, so its weights need strong decay.
adam_weight_decay: 0.4
crop_candidates: 2
resolution: 64
train_batch_size: 14
scale_range: [0.5, 1.1]
aligned_crop_probability: 0.9
channel_shuffle_probability: 0.3
clean_variation: [sharpen:0.2:1|none, grain:0.5:3|none|none]

sources:
  # Low qualities have the most to restore, so they are drawn most often.
  - weight: 80
    degradation: [jpeg:8:12|jpeg:8:12|jpeg:8:12|jpeg:6:15|jpeg:10:25|jpeg:20:50|jpeg:40:95|jpeg:75:97]
  # With full chroma, or cropped off the block grid.
  - weight: 8
    degradation: [jpeg444:8:70|cropped_jpeg:8:60]
  # Resized, or saved again.
  - weight: 9
    degradation: [jpeg:10:50|cropped_jpeg:15:60, rescale:0.6:1.3|none, jpeg:40:92|jpeg444:50:92|none]
  # Undamaged.
  - weight: 3
    degradation: [jpeg444:95:100|none]

stages:
  - {max_train_steps: 45000, learning_rate: 4e-4}
  # The later steps learn texture. Grain in their targets would teach them to put it on skies.
  - train_only: refiner
    first_step_probability: 0
    clean_variation: [sharpen:0.2:0.6|none|none]
    max_train_steps: 9000
    resolution: 72
    train_batch_size: 6
    learning_rate: 1.5e-3
    adam_weight_decay: 0.1
    ema_max_decay: 0.98
    own_estimate_steps: 2
    feature_layers: 2
    feature_loss_weight: 32
    detail_loss_weight: 4
    texture_loss_weight: 8
    pattern_loss_weight: 40
