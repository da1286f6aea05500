# The bundled `derain`. Add --train_data_dir, a folder of Rain100H pairs, and --background_dir, one of clean photos.
output_dir: bundled-derain
model_preset: medium
num_inference_steps: 5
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
# Rain100H has only downpours, so some crops get light rain or none.
degradation: [rain:0:0.3|rain:0.1:1|none]
degradation_probability: 0.18
first_step_probability: 0.6
own_estimate_probability: 0.9

stages:
  - {max_train_steps: 11000, resolution: 48, train_batch_size: 8, learning_rate: 1e-3, lr_end: 2.158e-4}
  - {max_train_steps: 1300, resolution: 128, train_batch_size: 2, learning_rate: 2.5e-4}
  # The later steps learn to sharpen.
  - max_train_steps: 800
    resolution: 96
    train_batch_size: 2
    learning_rate: 2e-4
    first_step_probability: 0.4
    own_estimate_probability: 1
    detail_loss_weight: 4
