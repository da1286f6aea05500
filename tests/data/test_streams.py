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

from diffusers_fod.data import PairingError, streams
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
    monkeypatch.setattr(streams, "_SHUFFLED_BYTES", 0)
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


def write_shard(path, members):
    with tarfile.open(path, "w") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return path


@pytest.mark.parametrize("streaming", [False, True])
def test_shards_with_mixed_endings_a_missing_member_and_a_bad_first_row_train(streaming, train, tmp_path, caplog):
    endings = itertools.cycle(["png", "JPEG", "jpg"])
    members = {f"{row}.{role}.{next(endings)}": picture(row) for row in range(200) for role in ("lq", "gt")}
    del members["9.lq.png"]
    write_shard(tmp_path / "0.tar", members | {"0.lq.png": b"broken"})
    options = {"dataset_name": tmp_path / "*.tar", "streaming": streaming, "cache_dir": tmp_path / "cache"}
    folder = train(train_data_dir=None, train_batch_size=50, resolution=8, **options)
    assert caplog.text.count("is passed over") == 2
    assert not any(str(tmp_path) in path.read_text() for path in [folder / "README.md", *folder.rglob("unet/*.json")])


@pytest.mark.parametrize("streaming", [False, True])
@pytest.mark.parametrize("fault", ["cut", "no bytes", "no members", "no match"])
def test_a_bad_shard_is_named(fault, streaming, train, tmp_path):
    members = {f"{row}.png": picture(row) for row in range(120)}
    good = write_shard(tmp_path / "a.tar", members).read_bytes()
    (tmp_path / "bad.tar").write_bytes({"cut": good[:10_800], "no bytes": b""}.get(fault, bytes(10_240)))
    name = tmp_path / ("bad-*.tar" if fault == "no match" else "*.tar")
    options = {"dataset_name": name, "streaming": streaming, "cache_dir": tmp_path / "cache", "degradation": "noise"}
    with pytest.raises(PairingError, match=r"bad(-\*)?\.tar"):
        train(train_data_dir=None, **options)


def test_an_imagefolder_that_is_sorted_by_class_is_mixed(tmp_path):
    for level in (0, 255):
        (tmp_path / "set" / str(level)).mkdir(parents=True)
        for row in range(300):
            (tmp_path / "set" / str(level) / f"{row}.png").write_bytes(picture(level))
    pairs = DatasetPairs(str(tmp_path / "set"), clean_only=True, streaming=True, cache_dir=str(tmp_path / "cache"))
    assert 0.3 < levels(StreamedSource(pairs), 20).count(0) / 60 < 0.7


def test_the_token_reaches_the_data_set(train, monkeypatch):
    def refuse(**options):
        raise OSError(options["token"])

    monkeypatch.setattr(datasets, "load_dataset", refuse)
    with pytest.raises(OSError, match="hf_secret"):
        train(train_data_dir=None, dataset_name="user/private", hub_token="hf_secret")
