# The bundled `inpaint`: the second stage's model, fine-tuned on smoother photos. Add the same --train_data_dir.
extends: inpaint.yaml
pretrained_model_name_or_path: bundled-inpaint
# Enlarged crops stand in for skies and skin, where the least error shows.
scale_range: [0.6, 2.5]
channel_shuffle_probability: 0.8
learning_rate: 4e-4
max_train_steps: 2300
seed: 2
output_dir: bundled-inpaint-finish
