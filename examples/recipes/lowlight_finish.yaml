# The bundled `lowlight`: the first stage's model, fine-tuned on large crops. Add the same --train_data_dir.
extends: lowlight.yaml
pretrained_model_name_or_path: bundled-lowlight
model_preset:
resolution: 96
scale_range: [0.3, 1]
train_batch_size: 4
learning_rate: 8e-4
first_step_probability: 0.9
max_train_steps: 3700
seed: 1
output_dir: bundled-lowlight-finish
