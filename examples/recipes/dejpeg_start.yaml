# The first stage of the bundled `dejpeg`. Add --train_data_dir, a folder of clean photos.
extends: bundled.yaml
resolution: 40
# Low qualities have the most to restore, so they are drawn most often.
degradation: [jpeg:5:15|jpeg:5:20|jpeg:15:50|jpeg:40:100]
degradation_probability: 0.97
own_estimate_probability: 0.5
max_train_steps: 6500
num_inference_steps: 3
output_dir: bundled-dejpeg-start
