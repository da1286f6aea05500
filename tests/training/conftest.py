import pytest


@pytest.fixture
def staged_recipe(tmp_path, pairs_folder, vision_models):
    """The flags for three stages of two steps, on pairs mixed with generated damage."""
    (tmp_path / "staged.yaml").write_text(
        """
        model_preset: fast_tiny
        tone_curve: true
        refiner_preset: fast_tiny
        optimizer: muon
        learning_rate: 1e-3
        lr_scheduler: linear
        lr_end: 0
        resolution: 16
        scene_size: 24
        train_batch_size: 4
        max_train_steps: 2
        checkpointing_steps: 1
        num_inference_steps: 2
        feature_model: ${vision}/resnet
        sources:
          - {weight: 3, train_data_dir: "${pairs}"}
          - {train_data_dir: "${pairs}/GT", degradation: [rescale:0.8|none, sensor], clean_variation: exposure}
        stages:
          - train_only: tone
          - {resolution: 24, train_batch_size: 2, tone_loss_weight: 0, own_estimate_steps: 3}
          - {feature_loss_weight: 1, pattern_loss_weight: 1, train_only: refiner}
        """
    )
    return [str(tmp_path / "staged.yaml"), "--folders", f"pairs={pairs_folder}", f"vision={vision_models}"]
