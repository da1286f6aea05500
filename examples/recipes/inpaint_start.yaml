# The first stage of the bundled `inpaint`. Add --train_data_dir, a folder of clean photos.
extends: bundled.yaml
model_preset: small
resolution: 64
scale_range: [0.5, 1.2]
degradation: [mask:0.05:0.5]
own_estimate_probability: 0.5
max_train_steps: 3200
num_inference_steps: 3
output_dir: bundled-inpaint-start
