# The first stage of the bundled `lowlight`. Add --train_data_dir, a folder of clean photos.
extends: bundled.yaml
model_preset: small
# Exposure belongs to the whole scene, so a crop is large and cut from a shrunken photo.
resolution: 80
scale_range: [0.28, 0.8]
train_batch_size: 6
degradation: [gamma:1:1.8|none, shade:0:4|none, lowlight:0:6|lowlight:2:7, jpeg:70:98|none]
# Left to learn the training photos' colours, the network tints everything green.
channel_shuffle_probability: 0.8
first_step_probability: 0.8
own_estimate_probability: 1.0
max_train_steps: 2400
num_inference_steps: 1
output_dir: bundled-lowlight
