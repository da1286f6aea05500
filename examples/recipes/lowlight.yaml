# The bundled `lowlight`. Add --folders lol=PATH photos=PATH: LOL's our485, and a folder of clean photos.
model_preset: fast
tone_curve: true
output_dir: bundled-lowlight
num_inference_steps: 2
optimizer: muon
damage_scale: 0.15
loss: rmse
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

sources:
  - weight: 60
    train_data_dir: ${lol}
  # Generated darkness, slight and deep, even or not.
  - weight: 16
    train_data_dir: ${photos}
    scale_range: [0.2, 0.7]
    degradation: [shade:0:3|none|none, exposure:1.5:4, gamma:1:1.3|none, sensor:0.3:2|sensor:1:7, jpeg:75:98|none]
  - weight: 14
    train_data_dir: ${photos}
    scale_range: [0.2, 0.7]
    degradation: [shade:0:3|none|none, exposure:3.5:7.5, sensor:0.1:0.6|sensor:0.3:2, jpeg:80:98|none]
  # Sound photos.
  - weight: 10
    train_data_dir: ${photos}
    scale_range: [0.2, 0.7]
    degradation: [jpeg:85:100|none]

stages:
  # Many scenes and small crops, for the tone curve.
  - {max_train_steps: 700, resolution: 24, scene_size: 80, train_batch_size: 24, learning_rate: 1.1e-3, lr_scheduler: constant}
  - {max_train_steps: 7900, resolution: 64, scene_size: 112, train_batch_size: 8, learning_rate: 7e-4, lr_end: 4e-4}
  - {max_train_steps: 4000, resolution: 64, scene_size: 112, train_batch_size: 8, learning_rate: 6e-4, lr_end: 3.5e-4}
  # Later steps learn texture.
  - max_train_steps: 1285
    resolution: 80
    scene_size: 128
    train_batch_size: 6
    learning_rate: 3.5e-4
    lr_end: 2.3e-4
    first_step_probability: 0.4
    own_estimate_probability: 0.95
    own_estimate_steps: 2
    feature_loss_weight: 2
    detail_loss_weight: 2
    pattern_loss_weight: 2
  - max_train_steps: 3300
    resolution: 80
    scene_size: 128
    train_batch_size: 6
    learning_rate: 2.5e-4
    first_step_probability: 0.5
    own_estimate_probability: 0.95
    own_estimate_steps: 2
    feature_loss_weight: 0.6
    detail_loss_weight: 1
    pattern_loss_weight: 1
