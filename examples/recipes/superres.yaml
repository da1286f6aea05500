# The bundled `superres`, from what superres_start.yaml gives. Add --train_data_dir data/pictures.
extends: superres_start.yaml
output_dir: bundled-superres
pretrained_model_name_or_path: superres-start
model_preset: null
noise_scale: 1.0
# Small pictures come through any filter, and many have been compressed.
sources:
  - {weight: 36, degradation: [bicubic:4]}
  - {weight: 26, degradation: [shrink:4]}
  - weight: 8
    clean_variation: [sharpen:0.3:1.5|none]
    degradation: [decimate:4|shrink:4, sharpen:0:0.6|none]
  - weight: 30
    degradation: [shrink:4, noise:0.5:4|sensor:1:4|none|none, jpeg:60:95|jpeg:60:95|jpeg444:70:98|none]
learning_rate: 5e-4
max_train_steps: 11000
