# The bundled `inpaint`. Add --train_data_dir, a folder of clean photos.
output_dir: bundled-inpaint
model_preset: small
num_inference_steps: 1
independent_tiles: true
tile_size: 112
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
resolution: 96
train_batch_size: 4
scale_range: [0.5, 1.2]
degradation: [mask:0.01:0.1|mask:0.1:0.5|mask:0.15:0.5]
first_step_probability: 0.95
own_estimate_probability: 1

stages:
  - max_train_steps: 3200
    resolution: 64
    train_batch_size: 8
    learning_rate: 1e-3
    degradation: [mask:0.05:0.5]
    first_step_probability: 0.6
    own_estimate_probability: 0.5
  # With few holes, or a colour that the training photos lack, the filling otherwise comes out tinted.
  - {max_train_steps: 3000, learning_rate: 7e-4, channel_shuffle_probability: 0.6}
  # Enlarged crops stand in for skies and skin, where the least error shows.
  - {max_train_steps: 2300, learning_rate: 4e-4, channel_shuffle_probability: 0.8, scale_range: [0.6, 2.5]}
