# The second stage of the bundled `derain`, on large crops. Add the same data flags.
extends: derain_start.yaml
pretrained_model_name_or_path: bundled-derain-start
model_preset:
resolution: 128
train_batch_size: 2
learning_rate: 2.5e-4
lr_end: 1e-6
max_train_steps: 1300
seed: 1
save_dtype: float16
output_dir: bundled-derain
