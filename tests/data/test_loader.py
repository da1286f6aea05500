import itertools
import json
import shutil

import datasets
import numpy as np
import pytest
import torch
from support.samples import noise_image, save_image

from diffusers_fod.data import Degradation, Pair, PairingError, crops, find_pairs, load_pair
from diffusers_fod.data.crops import Cropper
from diffusers_fod.data.hf_datasets import DatasetPairs
from diffusers_fod.data.loader import mixed_batches
from diffusers_fod.data.sources import ListedSource, Mixture
from diffusers_fod.data.streams import Place, StreamedSource


def take(source, count, batch_size=2, **options):
    taken = itertools.islice(mixed_batches(Mixture([source], [Cropper(16)], [1]), batch_size, seed=0, **options), count)
    return torch.cat([torch.stack(batch, dim=1) for batch in taken])


def test_crops_and_flips_keep_a_pair_aligned(pairs_folder):
    samples = take(ListedSource(find_pairs(pairs_folder)), 10)
    torch.testing.assert_close(samples[:, 0] - samples[:, 1], torch.full((20, 3, 16, 16), 80 / 255))
    assert len(samples.flatten(1).unique(dim=0)) == 20


def test_each_epoch_visits_every_pair_in_a_new_order():
    order = list(itertools.islice(ListedSource(range(20)).from_position(0, seed=0), 40))
    assert sorted(order[:20]) == sorted(order[20:]) == list(range(20))
    assert order[:20] != order[20:]


def test_a_sample_depends_only_on_its_position(pairs_folder):
    source = ListedSource(find_pairs(pairs_folder))
    whole = take(source, 8)
    assert torch.equal(take(source, 3, position=7, workers=2), whole[7:13])
    assert torch.equal(take(source, 4, rank=1, world_size=2), whole[1::2])


@pytest.mark.parametrize("channels", [1, 3])
def test_small_images_of_either_kind_fill_the_crop(tmp_path, channels):
    path = save_image(tmp_path / "a.png", noise_image(3, 40, channels=4 - channels))
    cropper = Cropper(16, channels, [Degradation.parse("jpeg")])
    assert [crop.shape for crop in cropper(Pair(None, path, "a"), np.random.default_rng(0))] == [(channels, 16, 16)] * 2


def test_a_share_of_the_samples_stays_clean(tmp_path):
    pair, rng = Pair(None, save_image(tmp_path / "a.png"), "a"), np.random.default_rng(0)
    cropper = Cropper(8, 3, [Degradation.parse("noise")], degradation_probability=0.75)
    assert np.mean([torch.equal(*cropper(pair, rng)) for _ in range(400)]) == pytest.approx(0.25, abs=0.06)


def test_a_pairs_layer_moves_to_other_backgrounds(tmp_path):
    def flat(name, colour, side=20):
        return save_image(tmp_path / f"{name}.png", np.full((side, side, 3), colour, np.uint8))

    # 50 levels were added, and red saturated.
    pair = Pair(flat("rainy", (255, 150, 60)), flat("dry", (240, 100, 10)), "a")
    cropper = Cropper(8, backgrounds=[Pair(None, flat("other", (0, 20, 230), side=5), "other")])
    rng = np.random.default_rng(0)
    samples = [torch.stack(cropper(pair, rng)).add(1).mul(127.5).round() for _ in range(20)]
    assert {tuple(sample.mean((2, 3)).flatten().tolist()) for sample in samples} == {
        (255, 150, 60, 240, 100, 10),
        (50, 70, 255, 0, 20, 230),
    }
    washed_out = Pair(flat("white", (255, 255, 255)), pair.clean, "b")
    assert {float(cropper(washed_out, rng)[0].mean()) for _ in range(20)} == {1}


@pytest.mark.parametrize(("scale", "slope"), [(1, 1), (0.5, 2), (2, 0.5), (0.01, 8)])
def test_clean_images_are_scaled_but_never_below_the_window(tmp_path, scale, slope):
    ramp = np.broadcast_to(np.arange(256, dtype=np.uint8)[:, None, None], (256, 256, 3))
    cropper = Cropper(16, degradations=[Degradation.parse("noise:0")], scale_range=(scale, scale))
    _, clean = cropper(Pair(None, save_image(tmp_path / "a.png", ramp.copy()), "a"), np.random.default_rng(0))
    assert float(clean.diff(dim=1).mean()) * 127.5 == pytest.approx(slope, rel=0.1)


def test_both_images_get_the_same_shuffled_colours(tmp_path):
    path, rng = save_image(tmp_path / "a.png", np.full((8, 8, 3), (0, 90, 200), np.uint8)), np.random.default_rng(0)
    samples = [Cropper(8, channel_shuffle_probability=1)(Pair(path, path, "a"), rng) for _ in range(40)]
    assert all(torch.equal(*sample) for sample in samples)
    assert len({tuple(clean[:, 0, 0].tolist()) for _, clean in samples}) == 6


@pytest.mark.parametrize(("probability", "phases"), [(0, set(range(8))), (1, {0})])
def test_aligned_crops_start_on_the_block_grid(tmp_path, probability, phases):
    ramp = np.broadcast_to(np.arange(64, dtype=np.uint8)[:, None, None], (64, 64, 3))
    path, rng = save_image(tmp_path / "a.png", ramp.copy()), np.random.default_rng(0)
    cropper = Cropper(16, aligned_crop_probability=probability)
    tops = {round((float(cropper(Pair(path, path, "a"), rng)[1][0, 0, 0]) + 1) * 127.5) for _ in range(60)}
    assert len(tops) > 3
    assert {top % 8 for top in tops} == phases


def test_decoded_images_are_kept_within_a_fixed_budget(pairs_folder):
    cropper = Cropper(16, cache=crops.image_cache(20_000 / 2**20))
    for pair in find_pairs(pairs_folder):
        cropper(pair, np.random.default_rng(0))
    assert len(cropper.cache) == 2


def test_a_file_that_breaks_later_is_named_from_a_worker(tmp_path):
    with pytest.raises(PairingError, match=r"gone\.png: No such file"):
        take(ListedSource([Pair(None, tmp_path / "gone.png", "gone")]), 1, workers=1)


@pytest.fixture(params=["parquet", "imagefolder"])
def dataset_path(request, pairs_folder, tmp_path):
    pairs = find_pairs(pairs_folder)
    if request.param == "imagefolder":
        shutil.copytree(pairs_folder, tmp_path / "data")
        rows = [{"before_file_name": f"LQ/{index}.png", "after_file_name": f"GT/{index}.png"} for index in range(5)]
        (tmp_path / "data" / "metadata.jsonl").write_text("\n".join(map(json.dumps, rows)))
        return tmp_path / "data"
    columns = {
        name: [{"bytes": pair[index].read_bytes(), "path": None} for pair in pairs]
        for index, name in enumerate(["before", "after"])
    }
    table = datasets.Dataset.from_dict(columns, datasets.Features(dict.fromkeys(columns, datasets.Image())))
    table.to_parquet(tmp_path / "data.parquet")
    return tmp_path / "data.parquet"


def test_datasets_listed_and_streamed(dataset_path, pairs_folder, tmp_path):
    def content(pairs):
        return [b"".join(photo.pixels.tobytes() for photo in load_pair(pair)) for pair in pairs]

    options = {"degraded_column": "before", "clean_column": "after", "cache_dir": str(tmp_path / "cache")}
    expected = sorted(content(find_pairs(pairs_folder)))
    assert sorted(content(DatasetPairs(str(dataset_path), **options))) == expected
    stream = StreamedSource(DatasetPairs(str(dataset_path), streaming=True, **options))
    pairs, places = zip(*itertools.islice(stream.read(Place(seed=0)), 20), strict=True)
    seen = content(pairs)
    assert sorted(seen[:5]) == sorted(seen[15:]) == expected
    for position in (3, 5, 12):
        resumed = (pair for pair, _ in stream.read(places[position - 1]))
        assert content(itertools.islice(resumed, 6)) == seen[position : position + 6]
    with pytest.raises(PairingError, match=r"has the columns .*'before'.*--degraded_column"):
        DatasetPairs(str(dataset_path), cache_dir=options["cache_dir"])
