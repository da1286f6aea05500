# The bundled `photo`. Add --train_data_dir, one folder of clean photos; its card names the sets.
model_preset: fast
output_dir: bundled-photo
num_inference_steps: 2
optimizer: muon
lr_scheduler: linear
lr_warmup_steps: 50
# Nothing normalises this network, so its weights need strong decay.
adam_weight_decay: 0.7
max_grad_norm: 1.0
ema_max_decay: 0.995
mixed_precision: auto
prediction_type: displacement
# Halfway, the state is then nearly the first estimate, which the second step can refine.
theta_schedule: const
first_step_probability: 1
checkpointing_steps: 500
checkpoints_total_limit: 2
image_cache_megabytes: 2000
save_dtype: float16
damage_scale: 0.05
loss: rmse
crop_candidates: 2
resolution: 64
train_batch_size: 10
scale_range: [0.5, 1.1]
aligned_crop_probability: 0.85
channel_shuffle_probability: 0.3

sources:
  # A camera. Its pictures are often dim and soft, and must stay so.
  - weight: 32
    scale_range: [0.6, 1.7]
    clean_variation: [blur:0.4:1.3|none, exposure:0:2.5|none]
    degradation: [sensor:1.5:5|sensor:3:9|sensor:6:16|sensor:12:36, jpeg:70:85|jpeg:80:98|jpeg444:85:98|none|none]
  # Saved once.
  - weight: 22
    degradation: [jpeg:7:13|jpeg:7:15|jpeg:10:25|jpeg:20:50|jpeg:40:90|jpeg444:10:70|cropped_jpeg:10:60|webp:10:80]
  # Saved, resized and saved again.
  - weight: 16
    degradation: [jpeg:12:35|jpeg:15:45|jpeg:35:80|cropped_jpeg:15:60, rescale:0.6:0.9|rescale:0.55:1.4, jpeg:55:92|jpeg:40:85|jpeg:60:95|webp:50:90|none]
  # Slightly blurred.
  - weight: 15
    degradation: [blur:0.9:1.5|blur:0.7:1.7|blur:1:1.4|defocus:1.3:2.8|motion:2.5:5, noise:0.5:3|noise:1:5|sensor:1:3, jpeg:75:95|jpeg:70:92|none]
  # All at once.
  - weight: 7
    degradation: [defocus:0.8:2|motion:2:4|downscale:1.3:2|none|none, sensor:2:20|sensor:2:10|noise:3:30, jpeg:40:95|none, rescale:0.6:1.3|none, jpeg:30:90|webp:30:90|none]
  # Sound.
  - weight: 8
    scale_range: [0.6, 1.5]
    degradation: [jpeg444:97:100|none|none]

stages:
  - {max_train_steps: 11000, learning_rate: 6e-4, lr_end: 1.5e-4}
  # Later steps learn texture, and the psnr loss teaches leaving a sound photo alone.
  - max_train_steps: 5200
    resolution: 80
    train_batch_size: 7
    learning_rate: 2.5e-4
    loss: psnr
    first_step_probability: 0.62
    own_estimate_probability: 0.95
    own_estimate_steps: 2
    feature_loss_weight: 0.4
    detail_loss_weight: 1
    pattern_loss_weight: 1
