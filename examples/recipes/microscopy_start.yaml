# What microscopy.yaml starts from. Add --train_data_dir data/microscopy, which examples/microscopy/make_pairs.py makes.
output_dir: bundled-microscopy-start
model_preset: fast
gated: true
activation: leaky_relu
noise_adaptive: true
prediction_type: preconditioned
variance_type: learned
sigma_data: 0.05
damage_scale: 0.05
sampler: mc
num_inference_steps: 1
first_step_probability: 0.92
# Each crop's logarithmic error, so that faint noise counts as much as strong.
loss: psnr
variance_loss_weight: 0.01
data_range: [0, 1]
optimizer: muon
learning_rate: 1e-3
lr_scheduler: linear
lr_warmup_steps: 100
lr_end: 2e-4
adam_weight_decay: 0.1
max_grad_norm: 1
ema_max_decay: 0.999
mixed_precision: auto
random_rotation: true
resolution: 64
train_batch_size: 8
max_train_steps: 60000
image_cache_megabytes: 4000
checkpointing_steps: 4000
checkpoints_total_limit: 2
logging_steps: 1000
