# The bundled `dehaze`. Add --train_data_dir, a folder of clean photos.
# Raising the contrast uncovers noise and compression, which `photo` has learned to remove.
pretrained_model_name_or_path: photo
gated: true
tone_curve: true
refiner_preset: fast_small
output_dir: bundled-dehaze
num_inference_steps: 1
optimizer: muon
loss: rmse
lr_scheduler: linear
lr_warmup_steps: 50
adam_weight_decay: 0.5
max_grad_norm: 1.0
ema_max_decay: 0.995
mixed_precision: auto
first_step_probability: 1
checkpointing_steps: 500
checkpoints_total_limit: 2
image_cache_megabytes: 2000
save_dtype: float16
channel_shuffle_probability: 0.1

sources:
  - weight: 40
    degradation: [haze:0.2:1.6|haze:0.3:1.5|distance_haze:0.1:1.5|ground_haze:0.3:1.5, noise:0:1|none|none|none, jpeg:70:98|none|none]
  # Outdoors, under a sky that must stay as it is.
  - weight: 40
    clean_variation: [brighten:0.35:0.45, sky:0.05:0.3|sky:0.15:0.6]
    degradation: [ground_haze:0.3:1.6, noise:0:1|none|none, jpeg:60:95|none]
  # Sound photos.
  - weight: 20
    clean_variation: [grain:0.5:3|none]
    degradation: [jpeg444:95:100|none]

stages:
  # Many small scenes for the curve.
  - {train_only: tone, max_train_steps: 4000, resolution: 8, scene_size: 64, scale_range: [0.1, 0.28], train_batch_size: 32, learning_rate: 1e-3}
  - {tone_loss_weight: 0, max_train_steps: 1500, resolution: 64, scene_size: 128, scale_range: [0.35, 1], train_batch_size: 8, learning_rate: 3e-4}
