# From microscopy_start.yaml to what microscopy.yaml starts from. Add --train_data_dir data/microscopy-2, which
# examples/microscopy/make_pairs.py makes with --seed 1 --hard 0.11.
extends: microscopy_start.yaml
output_dir: bundled-microscopy-middle
pretrained_model_name_or_path: bundled-microscopy-start
model_preset: null
data_range: image
learning_rate: 5e-4
lr_end: 0
# Larger crops give more of the context that tells texture from noise.
resolution: 96
train_batch_size: 5
max_train_steps: 38000
save_dtype: float16
