# Trains the bundled `photo` further, at its present size, for six minutes on a GPU.
# Add --train_data_dir data/pictures and --train_batch_size 48, which as a flag reaches every stage.
extends: ../photo.yaml
output_dir: gpu-photo
pretrained_model_name_or_path: photo
max_train_minutes: 6
checkpointing_steps: 5000
