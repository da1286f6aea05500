import io
import itertools
import json
import tarfile
from contextlib import closing
from dataclasses import asdict

import datasets
import pytest
import torch
from PIL import Image

from diffusers_fod.data import streams
from diffusers_fod.data.crops import Cropper
from diffusers_fod.data.hf_datasets import DatasetPairs
from diffusers_fod.data.loader import StreamPlaces, mixed_batches
from diffusers_fod.data.sources import Mixture
from diffusers_fod.data.streams import Place, StreamedSource

SHARDS, ROWS = 4, 9


def picture(level):
    Image.new("L", (8, 8), level).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


@pytest.fixture(params=["webdataset", "parquet"])
def source(request, tmp_path, monkeypatch):
    """Each picture's grey is its number."""
    monkeypatch.setattr(streams, "_SHUFFLED_ROWS", 4)
    monkeypatch.setattr(streams, "_OPEN_SHARDS", 3)
    (folder := tmp_path / "set").mkdir()
    for shard in range(SHARDS):
        files = [picture(shard * ROWS + row) for row in range(ROWS)]
        if request.param == "parquet":
            rows = datasets.Dataset.from_dict({"image": [{"bytes": file, "path": None} for file in files]})
            rows.cast_column("image", datasets.Image()).to_parquet(folder / f"train-{shard}.parquet", batch_size=4)
            continue
        with tarfile.open(folder / f"{shard}.tar", "w") as archive:
            for row, file in enumerate(files):
                member = tarfile.TarInfo(f"{row}.png")
                member.size = len(file)
                archive.addfile(member, io.BytesIO(file))
    name = folder if request.param == "parquet" else folder / "*.tar"
    return StreamedSource(DatasetPairs(str(name), clean_only=True, streaming=True, cache_dir=str(tmp_path / "cache")))


def number(pair):
    return Image.open(io.BytesIO(pair.clean)).getpixel((0, 0))


@pytest.mark.parametrize("readers", [1, 2, 3, 4, 7])
def test_the_readers_share_an_epoch_and_open_only_their_own_shards(source, readers):
    def first_epoch(reader):
        read = itertools.takewhile(lambda item: item[1].epoch == 0, source.read(Place(seed=1), reader, readers))
        return [number(pair) for pair, _ in read]

    shares = list(map(first_epoch, range(readers)))
    together = list(itertools.chain(*shares))
    assert sorted(together) == list(range(SHARDS * ROWS)) != together
    assert max(len({level // ROWS for level in share}) for share in shares) == -(-SHARDS // readers)


@pytest.mark.parametrize("readers", [1, 7])
def test_a_reader_goes_on_from_any_place(source, readers):
    pairs, places = zip(*itertools.islice(source.read(Place(seed=1), 0, readers), 46), strict=True)
    for done, place in enumerate(places[:40], start=1):
        resumed = source.read(Place(*json.loads(json.dumps(place))), 0, readers)
        again, later_places = zip(*itertools.islice(resumed, 6), strict=True)
        assert again == pairs[done : done + 6]
        if done < 39:  # And from a place that it has reached after resuming.
            assert next(source.read(later_places[4], 0, readers))[0] == pairs[done + 5]


def levels(source, count, **options):
    with closing(mixed_batches(Mixture([source], [Cropper(8)], [1]), 3, seed=0, **options)) as batches:
        clean = torch.cat([batch[1] for batch in itertools.islice(batches, count)])
    return ((clean[:, 0, 0, 0] + 1) * 127.5).round().int().tolist()


def test_ranks_and_workers_see_each_row_once_and_resume(source):
    layout = {"world_size": 2, "workers": 2}
    whole = [levels(source, 9, rank=rank, **layout) for rank in (0, 1)]
    assert sorted(whole[0][:18] + whole[1][:18]) == list(range(SHARDS * ROWS))
    places, seen = StreamPlaces(), []
    for count in (1, 3, 5):
        seen += levels(source, count, position=2 * len(seen), rank=1, streams=places, **layout)
        places = StreamPlaces(**asdict(places))
    assert seen == whole[1]
    assert sorted(levels(source, 12, position=54, streams=places)) == list(range(SHARDS * ROWS))
