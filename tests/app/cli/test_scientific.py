"""Scientific files keep their units, their gaps and their headers."""

import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from support.samples import noise_image, smooth_image

from diffusers_fod import FoDRestorationPipeline, FoDScheduler
from diffusers_fod.training import build_network

UNCHANGED = ("--strength", "0")
DOUBLED = ("--model", "upscale", "--scale", "2", "--format", "same")
GEO_KEYS = (34735, "H", 8, (1, 1, 0, 1, 1025, 0, 1, 1))


@pytest.fixture(scope="module")
def measuring(tmp_path_factory):
    """The flags for an untrained model that scales each image by its own range."""
    folder = tmp_path_factory.mktemp("measuring")
    network, scheduler = build_network("fast_tiny", channels=1), FoDScheduler(prediction_type="displacement")
    FoDRestorationPipeline(network, scheduler, 1, data_range="image").save_pretrained(folder)
    return "--model", folder


def plane(seed=0):
    return noise_image(24, 32, 1, seed, np.uint16)[..., 0] >> 4


def header(path):
    with tifffile.TiffFile(path) as file:
        return tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]


def test_an_ome_header_is_carried_over_whole(restore, measuring):
    planes = {"PositionX": [1250.5] * 3, "DeltaT": [0, 1.5, 4.25], "ExposureTime": [0.05] * 3}
    facts = {"AcquisitionDate": "2020-03-01T10:00:00", "Channel": {"EmissionWavelength": 510}, "Plane": planes}
    stack = np.stack([plane(seed) for seed in range(3)])
    tifffile.imwrite("a.ome.tif", stack, photometric="minisblack", metadata={"axes": "ZYX", **facts})
    assert restore("a.ome.tif", *measuring) == 0
    before, after = header("a.ome.tif"), header("out/a.ome.tif")
    del before["Pixels"]["TiffData"], after["Pixels"]["TiffData"]
    assert after == before
    assert after["Pixels"]["Plane"][2]["DeltaT"] == 4.25


def test_enlarging_puts_an_ome_images_sizes_right(restore):
    tifffile.imwrite("a.ome.tif", plane() << 4, metadata={"PhysicalSizeX": 0.11, "PhysicalSizeY": 0.11})
    assert restore("a.ome.tif", *DOUBLED) == 0
    pixels = header("out/a.ome.tif")["Pixels"]
    assert [pixels[key] for key in ("SizeX", "SizeY", "PhysicalSizeX", "PhysicalSizeY")] == [64, 48, 0.055, 0.055]


def test_a_map_covers_the_same_ground(restore, measuring):
    tags = [(33550, "d", 3, (10, 10, 0)), (33922, "d", 6, (0, 0, 0, 5e5, 41e5, 0)), GEO_KEYS]
    tifffile.imwrite("a.tif", plane() << 4, extratags=tags)
    for flags, metres in ((DOUBLED, 5), (measuring, 10)):
        assert restore("a.tif", *flags, "--overwrite") == 0
        with tifffile.TiffFile("out/a.tif") as file:
            assert file.geotiff_metadata["ModelPixelScale"] == [metres, metres, 0]
            assert file.geotiff_metadata["ModelTiepoint"] == [0, 0, 0, 5e5, 41e5, 0]


def test_a_panoramas_pixel_counts_grow_with_it(restore):
    counts = b'GPano:FullPanoWidthPixels="320"><GPano:CroppedAreaLeftPixels>32</GPano:CroppedAreaLeftPixels>'
    xmp = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:Description ' + counts + b"</rdf:Description></x:xmpmeta>"
    Image.fromarray(smooth_image()).save("a.jpg", xmp=xmp)
    assert restore("a.jpg", *DOUBLED) == 0
    assert re.findall(rb"Pixels\W+(\d+)", Image.open("out/a.jpg").info["xmp"]) == [b"640", b"64"]


def test_a_video_after_a_photo_is_named_when_it_is_dropped(restore, capsys):
    Image.fromarray(smooth_image()).save("a.jpg")
    Path("a.jpg").write_bytes(Path("a.jpg").read_bytes() + b"\0\0\0\x18ftypmp42\0\0\0\0mp42isom" + bytes(200))
    assert restore("a.jpg") == 0
    assert re.search("a.jpg: .* not its video", capsys.readouterr().err)


@pytest.mark.parametrize("present", [(0, 1, 2), (0, 2)])
def test_each_file_of_a_split_ome_set_gives_its_own_planes(restore, measuring, present):
    files = "".join(
        f'<TiffData FirstT="{t}" IFD="0" PlaneCount="1"><UUID FileName="t{t}.ome.tif">urn:uuid:{t}</UUID></TiffData>'
        for t in range(3)
    )
    sizes = 'DimensionOrder="XYCZT" Type="uint16" SizeX="32" SizeY="24" SizeC="1" SizeZ="1" SizeT="3"'
    for t in present:
        xml = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{t}">'
            f'<Image ID="Image:0"><Pixels ID="Pixels:0" {sizes}><Channel ID="Channel:0:0" SamplesPerPixel="1"/>{files}'
            "</Pixels></Image></OME>"
        )
        tifffile.imwrite(f"t{t}.ome.tif", plane(t), description=xml, metadata=None)
    assert restore(*(f"t{t}.ome.tif" for t in present), *measuring, *UNCHANGED) == 0
    for t in present:
        assert np.array_equal(tifffile.imread(f"out/t{t}.ome.tif"), plane(t))


def test_gaps_stay_where_they_were(restore, measuring, capsys):
    values = plane().astype(np.float32)
    values[3:9, 4:7], values[20, 20] = np.nan, np.inf
    tifffile.imwrite("a.tif", values)
    assert restore("a.tif", *measuring) == 0
    result = tifffile.imread("out/a.tif")
    assert np.array_equal(np.isnan(result), np.isnan(values))
    assert np.array_equal(np.isinf(result), np.isinf(values))
    assert restore("a.tif") == 1
    assert "microscopy" in capsys.readouterr().err


def test_the_pipeline_takes_the_axes_of_an_array(measuring):
    pipe, stack = FoDRestorationPipeline.from_pretrained(measuring[1]), np.stack([plane(seed) for seed in range(5)])
    for array, axes in ((stack, "ZYX"), (np.moveaxis(stack, 0, 2), "yxt")):
        result = pipe(array, axes=axes, strength=0, output_type="np").images
        assert np.array_equal(np.asarray(result)[..., 0], stack)
    with pytest.raises(ValueError, match="axes"):
        pipe(stack, axes="YX")


def test_a_stack_beyond_the_limit_is_refused_from_its_header(restore, measuring, capsys):
    np.lib.format.open_memmap("a.npy", "w+", np.uint8, (900, 50, 50))
    assert restore("a.npy", *measuring, "--max-megapixels", "0.005") == 1
    assert "a.npy" in capsys.readouterr().err
    assert not Path("out/a.npy").exists()
