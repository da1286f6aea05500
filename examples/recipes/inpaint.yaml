# The second stage of the bundled `inpaint`, on large crops. Add the same --train_data_dir.
extends: inpaint_start.yaml
pretrained_model_name_or_path: bundled-inpaint-start
model_preset:
resolution: 96
train_batch_size: 4
# With few holes, or a colour that the training photos lack, the filling otherwise comes out tinted.
degradation: [mask:0.01:0.1|mask:0.1:0.5|mask:0.15:0.5]
channel_shuffle_probability: 0.6
learning_rate: 7e-4
first_step_probability: 0.95
own_estimate_probability: 1.0
max_train_steps: 3000
num_inference_steps: 1
independent_tiles: true
tile_size: 112
seed: 1
output_dir: bundled-inpaint
