# The bundled `dehaze`. Add --train_data_dir, a folder of clean photos.
output_dir: bundled-dehaze
model_preset: small
num_inference_steps: 1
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
# Haze belongs to the whole scene, so a crop is large and cut from a shrunken photo.
resolution: 96
scale_range: [0.3, 1]
train_batch_size: 4
learning_rate: 8e-4
first_step_probability: 0.9
own_estimate_probability: 1
# Left to learn the training photos' colours, the network tints everything green.
channel_shuffle_probability: 0.8
# It learns contrast on darkness first.
degradation: [gamma:1:1.8|none, shade:0:4|none, lowlight:0:6|lowlight:2:7, jpeg:70:98|none]

stages:
  - max_train_steps: 2400
    resolution: 80
    scale_range: [0.28, 0.8]
    train_batch_size: 6
    learning_rate: 1e-3
    first_step_probability: 0.8
  - max_train_steps: 3700
  - max_train_steps: 3400
    degradation: [haze:0:1.6, noise:0:1.5, jpeg:70:98|none]
  # Most inputs are free of noise, or the network smooths the texture that it uncovers.
  - max_train_steps: 1500
    degradation: [haze:0:1.6|haze:0.3:1.6, noise:0:1|none|none, jpeg:75:98|none|none|none]
    resolution: 128
    scale_range: [0.45, 1]
    train_batch_size: 3
    learning_rate: 4e-4
    first_step_probability: 0.95
    channel_shuffle_probability: 0.4
