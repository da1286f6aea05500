# The bundled `derain`: the second stage's model, whose later steps learn to sharpen. Add the same data flags.
extends: derain.yaml
pretrained_model_name_or_path: bundled-derain
resolution: 96
learning_rate: 2e-4
first_step_probability: 0.4
own_estimate_probability: 1.0
detail_loss_weight: 4
max_train_steps: 800
seed: 2
output_dir: bundled-derain-finish
