# The bundled `dejpeg`. Add --train_data_dir, a folder of clean photos.
output_dir: bundled-dejpeg
model_preset: medium
num_inference_steps: 2
independent_tiles: true
tile_size: 128
optimizer: muon
lr_scheduler: linear
lr_warmup_steps: 50
adam_weight_decay: 0.1
max_grad_norm: 1.0
ema_max_decay: 0.99
mixed_precision: auto
prediction_type: displacement
checkpoints_total_limit: 2
save_dtype: float16
# Low qualities have the most to restore, so they are drawn most often.
degradation: [jpeg:5:15|jpeg:5:20|jpeg:15:50|jpeg:40:100]
degradation_probability: 0.97

stages:
  - max_train_steps: 6500
    resolution: 40
    train_batch_size: 8
    learning_rate: 1e-3
    first_step_probability: 0.6
    own_estimate_probability: 0.5
  - max_train_steps: 6500
    resolution: 96
    train_batch_size: 3
    learning_rate: 7e-4
    aligned_crop_probability: 0.8
    first_step_probability: 0.75
    own_estimate_probability: 0.6
  # GroupNorm is weaned off small crops.
  - max_train_steps: 800
    resolution: 256
    train_batch_size: 1
    learning_rate: 2e-4
    aligned_crop_probability: 0.8
    first_step_probability: 0.55
    own_estimate_probability: 0.9
