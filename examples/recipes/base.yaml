# What the bundled models' recipes share. It is no recipe itself; docs/how-fod-works.md gives the reasons.
model_preset: fast
gated: true
prediction_type: displacement
# Halfway, the state is then nearly the first estimate, which the second step can refine.
theta_schedule: const
num_inference_steps: 2
keep_grey: true
optimizer: muon
loss: rmse
lr_scheduler: linear
lr_warmup_steps: 50
lr_end: 1e-5
max_grad_norm: 1.0
ema_max_decay: 0.995
mixed_precision: auto
first_step_probability: 1
checkpointing_steps: 1000
checkpoints_total_limit: 2
image_cache_megabytes: 3000
save_dtype: float16
