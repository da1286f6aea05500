import json
from pathlib import Path

import pytest
import torch
from support.samples import ROOT

from diffusers_fod.training import build_network, parse_recipe

RECIPES = ROOT / "examples" / "recipes"


@pytest.mark.parametrize("task", ["derain", "dehaze", "lowlight", "inpaint", "dejpeg"])
def test_each_task_has_the_papers_recipe(task):
    recipe = parse_recipe([str(RECIPES / f"paper_{task}.yaml")])
    recipe.check()
    options = recipe.training
    assert (options.adam_beta1, options.adam_beta2, options.learning_rate) == (0.9, 0.99, 1e-4)
    assert (options.train_batch_size, recipe.data.resolution, options.max_train_steps) == (16, 256, 500_000)


def test_the_paper_preset_has_the_papers_size():
    with torch.device("meta"):
        assert build_network("paper").num_parameters() == 73_447_683


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_override_a_file_that_extends_another(tmp_path, encoding):
    (tmp_path / "base.json").write_text(json.dumps({"seed": 3, "use_ema": False, "resolution": 8}), encoding)
    text = (
        "extends: base.json\nlearning_rate: 2e-3\nmixed_precision: no\ndegradation: [jpeg:5:50, noise]\nresolution: 16"
    )
    (tmp_path / "run.yaml").write_text(text, encoding)
    recipe = parse_recipe(["--seed", "4", "--config", str(tmp_path / "run.yaml")])
    options = recipe.training
    assert (options.seed, options.use_ema, options.learning_rate, options.mixed_precision) == (4, False, 2e-3, "no")
    assert (recipe.data.degradation, recipe.data.resolution) == (["jpeg:5:50", "noise"], 16)


def test_a_merge_key_copies_what_is_not_set_beside_it(tmp_path):
    (tmp_path / "a.yaml").write_text(
        "stages:\n"
        "  - &first {max_train_steps: 1, resolution: 8}\n"
        "  - &second {max_train_steps: 2, <<: *first, train_batch_size: 3}\n"
        "  - {<<: [*first, *second]}\n"
    )
    (tmp_path / "b.yaml").write_text(
        "stages:\n"
        "  - {max_train_steps: 1, resolution: 8}\n"
        "  - {max_train_steps: 2, resolution: 8, train_batch_size: 3}\n"
        "  - {max_train_steps: 1, resolution: 8, train_batch_size: 3}\n"
    )
    merged, plain = (parse_recipe([str(tmp_path / name)]).settings() for name in ("a.yaml", "b.yaml"))
    assert merged == plain


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lr: 1", "unknown arguments: lr"),
        ("- 1", "must map"),
        ("a: [", "cannot be read"),
        ("extends: a.yaml", "itself"),
        ("<<: base", "takes a mapping"),
    ],
)
def test_a_wrong_file_is_named(tmp_path, text, message):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(ValueError, match=f"a.yaml.*{message}"):
        parse_recipe([str(tmp_path / "a.yaml")])


@pytest.mark.parametrize(
    "flag", ["--train_batch_size=0", "--learning_rate=nan", "--adam_epsilon=inf", "--first_step_probability=2"]
)
def test_a_value_out_of_range_is_named(flag):
    with pytest.raises(ValueError, match=flag.split("=")[0]):
        parse_recipe([flag]).check()


def recipe_from(tmp_path, text, *flags, encoding="utf-8"):
    (tmp_path / "a.yaml").write_bytes(text.encode(encoding))
    return parse_recipe([str(tmp_path / "a.yaml"), *flags])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_values_are_read_as_people_write_them(tmp_path, encoding):
    lines = ["max_train_steps: 5e5", "resolution: 32.0", "model_preset: TINY", "use_ema: off", "mixed_precision: False"]
    lines += ["train-batch-size: 1_000", "output_dir: ~/model", r"train_data_dir: C:\new\pairs", "degradation: jpeg"]
    recipe = recipe_from(tmp_path, "\r\n".join(lines), encoding=encoding)
    options, data = recipe.training, recipe.data
    assert (options.max_train_steps, data.resolution, recipe.model.model_preset) == (500_000, 32, "tiny")
    assert (options.use_ema, options.mixed_precision, options.train_batch_size) == (False, "no", 1000)
    assert (Path(recipe.run.output_dir), data.train_data_dir) == (Path.home() / "model", r"C:\new\pairs")
    assert data.degradation == ["jpeg"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train_batch_size: four", "`train_batch_size` must be a number"),
        ("train_batch_size: 0", "`train_batch_size` must be 1 or more"),
        ("resolution: 32.5", "`resolution` must be a whole number"),
        ("learning_rate: Infinity", "`learning_rate` must be finite"),
        ("learning_rate: 0,001", "`learning_rate` must be a number, with a decimal point"),
        ("use_ema: maybe", "`use_ema` must be true or false"),
        ("degradation: [jpg]", "`degradation` is wrong. Unknown degradation 'jpg'"),
        (r'output_dir: "C:\new"', "`output_dir` .* backslash"),
        ("stages: [{}, {seed: -1}]", "stage 2: `seed` must be 0 or more"),
        ("stages: [{optimizer: muon}]", "stage 1 has unknown arguments: optimizer"),
        ("sources: [{weight: -1}]", "source 1: `weight` must be 0 or more"),
    ],
)
def test_a_wrong_value_names_its_key_and_its_file(tmp_path, line, message):
    (tmp_path / "base.yaml").write_text(line)
    with pytest.raises(ValueError, match=rf"base\.yaml\W+{message}"):
        recipe_from(tmp_path, "extends: base.yaml")


def test_a_bare_flag_means_true():
    recipe = parse_recipe(["--grayscale", "--independent_tiles", "--tone_curve", "false", "--no_use_ema"])
    assert (recipe.model.grayscale, recipe.sampling.independent_tiles, recipe.model.tone_curve) == (True, True, False)
    assert (recipe.training.use_ema, recipe.data.random_flip) == (False, True)
    assert parse_recipe(["--grayscale", "true"]).model.grayscale


def test_stages_and_sources_inherit_and_flags_reach_them_all(tmp_path):
    text = """
        resolution: 32
        train_data_dir: everything
        sources: [{weight: 3, train_manifest: "${lists}/a.csv"}, {degradation: jpeg}]
        stages: [{max_train_steps: 5}, {max_train_steps: 7, resolution: 64, seed: 1}]
    """
    recipe = recipe_from(tmp_path, text, "--seed=9", "--folders", "lists=here")
    assert (recipe.total_steps, recipe.run.resume_from_checkpoint) == (12, "latest")
    assert [stage.training.seed for stage in recipe.stages] == [9, 9]
    listed, generated = recipe.stages[1].sources
    assert (listed.weight, listed.data.train_manifest, listed.data.train_data_dir) == (3, "here/a.csv", None)
    assert (generated.weight, generated.data.train_data_dir, generated.data.resolution) == (1, "everything", 64)
    with pytest.raises(ValueError, match="--folders lists=PATH"):
        recipe_from(tmp_path, text).check()
