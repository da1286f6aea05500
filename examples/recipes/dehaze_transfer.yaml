# The finished `lowlight` model, fine-tuned on haze on the way to the bundled `dehaze`. Add the same --train_data_dir.
extends: dehaze.yaml
pretrained_model_name_or_path: bundled-lowlight-finish
model_preset:
resolution: 96
scale_range: [0.3, 1]
train_batch_size: 4
learning_rate: 8e-4
first_step_probability: 0.9
max_train_steps: 3400
seed: 2
output_dir: bundled-dehaze-transfer
