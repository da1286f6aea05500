# Generates 32×32 pictures from noise. Add --train_data_dir with CIFAR-10's 50,000 training images.
output_dir: fod-cifar10
unconditional: true
resolution: 32
model_preset: fast_generation
gated: true
# All of the picture is missing.
damage_scale: 1
optimizer: muon
# A squared error would leave the late steps, whose errors are small, with little weight.
loss: rmse
train_batch_size: 64
lr_scheduler: linear
lr_warmup_steps: 100
lr_end: 1e-5
max_grad_norm: 1.0
ema_max_decay: 0.999
mixed_precision: auto
validation_steps: 1000
num_validation_images: 8

stages:
  - {max_train_steps: 4000, learning_rate: 1.5e-3, lr_end: 1.0495e-3, adam_weight_decay: 0.05}
  # Nothing normalises this network. Without stronger decay from here on, it can diverge.
  - {max_train_steps: 6500, learning_rate: 9e-4, lr_warmup_steps: 0, adam_weight_decay: 0.25}
