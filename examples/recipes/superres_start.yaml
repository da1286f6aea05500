# What superres.yaml starts from: the paper's process and states, one network and a loss on pixels. Add --train_data_dir data/pictures.
extends: ../own_pairs_fod.yaml
output_dir: superres-start
model_preset: fast_flat_wide
first_step_probability: 0.3
sampler: mc
num_inference_steps: 10
degradation: [bicubic:4]
scale_range: [0.5, 1]
crop_candidates: 2
random_rotation: true
channel_shuffle_probability: 0.2
keep_grey: true
tile_size: 1024
noise_scale: 1.15
resolution: 96
train_batch_size: 6
max_train_steps: 24000
image_cache_megabytes: 3000
checkpointing_steps: 2000
save_dtype: float16
