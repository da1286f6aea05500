# The bundled `dejpeg`: the second stage's model, weaned off small crops. Add the same --train_data_dir.
extends: dejpeg.yaml
pretrained_model_name_or_path: bundled-dejpeg
resolution: 256
train_batch_size: 1
learning_rate: 2e-4
first_step_probability: 0.55
own_estimate_probability: 0.9
max_train_steps: 800
independent_tiles: true
tile_size: 128
seed: 2
output_dir: bundled-dejpeg-finish
