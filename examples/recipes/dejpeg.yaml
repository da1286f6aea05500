# The second stage of the bundled `dejpeg`. Add the same --train_data_dir.
extends: dejpeg_start.yaml
pretrained_model_name_or_path: bundled-dejpeg-start
model_preset:
resolution: 96
train_batch_size: 3
aligned_crop_probability: 0.8
learning_rate: 7e-4
first_step_probability: 0.75
own_estimate_probability: 0.6
max_train_steps: 6500
num_inference_steps: 2
seed: 1
output_dir: bundled-dejpeg
