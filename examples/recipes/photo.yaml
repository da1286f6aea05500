# The bundled `photo`. Add --train_data_dir, one folder of clean photos; its card names the sets.
output_dir: bundled-photo
model_preset: fast
damage_scale: 0.05
prediction_type: displacement
# Halfway, the state is then nearly the first estimate, which the second step can refine.
theta_schedule: const
gated: true
refiner_preset: fast_small
num_inference_steps: 2
optimizer: muon
loss: rmse
lr_scheduler: linear
lr_warmup_steps: 50
max_grad_norm: 1.0
ema_max_decay: 0.995
mixed_precision: auto
first_step_probability: 1
checkpointing_steps: 500
checkpoints_total_limit: 2
image_cache_megabytes: 2000
save_dtype: float16
# Nothing normalises this network, so its weights need strong decay.
adam_weight_decay: 0.5
crop_candidates: 2
resolution: 80
train_batch_size: 8
scale_range: [0.5, 1.1]
aligned_crop_probability: 0.85
channel_shuffle_probability: 0.3
clean_variation: [sharpen:0.2:1|none]

sources:
  # A camera, on a crisp scene.
  - weight: 20
    scale_range: [0.6, 1.5]
    clean_variation: [exposure:0:2.5|none]
    degradation: [sensor:2:6|sensor:4:10|sensor:8:18|sensor:12:36, jpeg:70:85|jpeg:80:98|jpeg444:85:98|none]
  # A camera, on a soft or defocused scene, which must stay so.
  - weight: 24
    scale_range: [0.8, 1.8]
    clean_variation: [blur:0.5:1.2|blur:0.8:1.8|defocus:1.3:3.5, exposure:0:2.5|none]
    degradation: [sensor:1.5:4|sensor:2:6|sensor:3:9|sensor:6:24, jpeg:70:85|jpeg:70:90|jpeg:80:98|jpeg444:85:98|none]
  # Saved once.
  - weight: 20
    degradation: [jpeg:8:12|jpeg:7:13|jpeg:7:15|jpeg:10:25|jpeg:20:50|jpeg:40:90|jpeg444:10:70|cropped_jpeg:10:60|webp:10:80]
  # Saved, resized and saved again.
  - weight: 18
    degradation: [jpeg:12:35|jpeg:15:45|jpeg:35:80|cropped_jpeg:15:60, rescale:0.6:0.9|rescale:0.55:1.4, jpeg:55:92|jpeg:40:85|jpeg:60:95|webp:50:90|none]
  # Slightly blurred, in good light.
  - weight: 9
    scale_range: [0.5, 0.95]
    degradation: [blur:0.9:1.5|blur:0.7:1.7|blur:1:1.4|defocus:1.3:2.8|motion:2.5:5, noise:0.5:3|noise:1:4, jpeg:75:95|jpeg:70:92|none]
  # All at once.
  - weight: 2
    degradation: [sensor:2:20|sensor:2:10|noise:3:30, jpeg:40:95|none, rescale:0.6:1.3|none, jpeg:30:90|webp:30:90|none]
  # Sound.
  - weight: 7
    scale_range: [0.6, 1.5]
    clean_variation: [sharpen:0.2:1|none, grain:0.5:4|none]
    degradation: [jpeg444:97:100|none|none]

stages:
  - {max_train_steps: 31000, learning_rate: 5.5e-4, lr_end: 1e-5}
  # The later steps learn texture.
  - train_only: refiner
    max_train_steps: 5000
    resolution: 72
    train_batch_size: 6
    learning_rate: 1.5e-3
    lr_end: 1e-5
    adam_weight_decay: 0.1
    ema_max_decay: 0.98
    own_estimate_steps: 2
    feature_layers: 2
    feature_loss_weight: 28
    detail_loss_weight: 5
    texture_loss_weight: 34
    pattern_loss_weight: 40
