# The bundled `microscopy`, from what microscopy_middle.yaml gives. Add --train_data_dir data/microscopy-2 and
# --folders cameras=data/cameras, which examples/microscopy/make_pairs.py makes with --seed 2 --count 5000 --colour-cameras.
extends: microscopy_middle.yaml
output_dir: bundled-microscopy
pretrained_model_name_or_path: bundled-microscopy-middle
sources:
  - weight: 2
  - {weight: 1, train_data_dir: "${cameras}"}
learning_rate: 3.5e-4
max_train_steps: 15000
image_cache_megabytes: 4500
