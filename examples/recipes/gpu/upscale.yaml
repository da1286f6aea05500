# Trains the bundled `upscale` further, at its present size, for six minutes on a GPU.
# Add --folders pictures=data/pictures and --train_batch_size 48, which as a flag reaches every stage.
extends: ../upscale.yaml
output_dir: gpu-upscale
pretrained_model_name_or_path: upscale
max_train_minutes: 6
checkpointing_steps: 5000
