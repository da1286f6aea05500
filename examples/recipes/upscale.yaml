# The bundled `upscale`, from what upscale_middle.yaml gives. Add --folders pictures=data/pictures.
extends: upscale_middle.yaml
output_dir: bundled-upscale
pretrained_model_name_or_path: upscale-middle
detail: 0.6
sources:
  # The first three and the last three are upscale_middle.yaml's.
  - weight: 24
    degradation: [bicubic:4|bicubic:4|shrink:4]
  - weight: 31
    degradation: [shrink:4, sharpen:0.2:1|none|none|none|none, jpeg:45:80|jpeg:65:95|jpeg:25:60|jpeg:80:97|jpeg444:60:97|webp:45:92]
  - weight: 6
    degradation: [decimate:4|shrink:4, sharpen:0.3:1.5|none|none, jpeg:12:35|cropped_jpeg:20:70|jpeg:30:85|webp:20:60|none]
  # Through a soft lens, whose larger picture is soft too.
  - weight: 15
    clean_variation: [blur:0.5:1.6|none]
    degradation: [shrink:4, blur:0.4:0.9|blur:0.5:1.3|defocus:0.8:2|downscale:1.2:2, sharpen:0.2:1|none|none, sensor:0.5:4|noise:0.3:2|none, jpeg:80:98|jpeg444:85:98|none]
  # Once enlarged or sharpened. Taken for blurred, its fur would become a maze.
  - weight: 12
    clean_variation: [blur:0.5:2|none]
    degradation: [shrink:4, enlarged:1.1:1.7|enlarged:1.3:2.5, sharpen:0.2:1.2|none, noise:0.3:2|none, jpeg:80:98|none|none]
  - weight: 17
    degradation: [shrink:4, blur:0.4:1.1|motion:1.5:3|none|none, sensor:2:16|noise:2:8|noise:5:20|coarse_grain:2:7|cropped_jpeg:25:80, downscale:1.1:1.6|none|none, jpeg:35:90|jpeg:60:95|webp:45:90|none|none]
  - weight: 9
    degradation: [shrink:4, sensor:2:14|coarse_grain:2:7|none|none, cropped_jpeg:15:60|jpeg:15:60, rescale:0.6:1.5|rescale:0.6:0.9, sharpen:0.3:1.5|none, cropped_jpeg:25:80|none, jpeg:45:95|jpeg444:60:96|none]
  - weight: 9
    train_data_dir: ${pictures}/drawn
    degradation: [shrink:4, blur:0.4:1|none|none, cropped_jpeg:25:80|none|none, jpeg:25:70|jpeg:50:95|webp:30:85|none]
stages:
  - {max_train_steps: 5000, learning_rate: 2.5e-4}
  - train_only: refiner
    first_step_probability: 0
    max_train_steps: 2000
    resolution: 96
    train_batch_size: 6
    learning_rate: 4e-4
    adam_weight_decay: 0.1
    ema_max_decay: 0.997
    own_estimate_steps: 2
    feature_layers: 2
    feature_loss_weight: 10
    pattern_loss_weight: 10
    line_loss_weight: 16
    straightness_loss_weight: 8
    smoothness_loss_weight: 0.7
    target_steepening: 1
