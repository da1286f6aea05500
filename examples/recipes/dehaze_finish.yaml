# The bundled `dehaze`: the transferred model, fine-tuned on wider scenes. Add the same --train_data_dir.
extends: dehaze_transfer.yaml
pretrained_model_name_or_path: bundled-dehaze-transfer
resolution: 128
scale_range: [0.45, 1]
train_batch_size: 3
# Most inputs are free of noise, or the network smooths the texture that it uncovers.
degradation: [haze:0:1.6|haze:0.3:1.6, noise:0:1|none|none, jpeg:75:98|none|none|none]
channel_shuffle_probability: 0.4
learning_rate: 4e-4
first_step_probability: 0.95
max_train_steps: 1500
seed: 3
output_dir: bundled-dehaze-finish
