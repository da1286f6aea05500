# A small dehazing model, from scratch. Add --train_data_dir, a folder of clean photos.
extends: lowlight.yaml
degradation: [haze:0:1.6, noise:0:1.5, jpeg:70:98|none]
max_train_steps: 2800
output_dir: bundled-dehaze
