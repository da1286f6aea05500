"""Other people's weights. spandrel needs torchvision, so these run under `make test-newest`."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import save_file
from support.samples import noise_image, save_image, smooth_image, write_pairs

from diffusers_fod import FoDRestorationPipeline, Photo, read_photo, write_photo
from diffusers_fod.app.cli import main

spandrel = pytest.importorskip("spandrel")
pytestmark = pytest.mark.torchvision

IMAGE = smooth_image(37, 45) // 2 + noise_image(37, 45) // 4


def build(name):
    from spandrel.architectures import ESRGAN, GFPGAN, Compact, DnCNN, DRUNet, LaMa, NAFNet, RestoreFormer, SCUNet

    torch.manual_seed(0)
    return {
        "compact": lambda: Compact.Compact(num_feat=8, num_conv=2, upscale=2),
        "esrgan": lambda: ESRGAN.ESRGAN(num_filters=8, num_blocks=1, scale=4),
        "nafnet": lambda: NAFNet.NAFNet(width=8, middle_blk_num=1, enc_blk_nums=[1], dec_blk_nums=[1]),
        "scunet": lambda: SCUNet.SCUNet(config=[1] * 7, dim=64),
        "grey": lambda: DnCNN.DnCNN(in_nc=1, out_nc=1, nc=8),
        "lama": lambda: LaMa.LaMa(in_nc=4, out_nc=3),
        "face": GFPGAN.GFPGAN,
        "restoreformer": lambda: RestoreFormer.RestoreFormer(ch=32),
        "drunet": lambda: DRUNet.DRUNet(in_nc=4, out_nc=3, nc=[8, 8, 8, 8], nb=4),
    }[name]()


@pytest.fixture(scope="module")
def weights(tmp_path_factory):
    folder = tmp_path_factory.mktemp("weights")

    def path_of(name):
        if not (path := folder / name).exists():
            state = build(path.stem).state_dict()
            save_file(state, path) if path.suffix == ".safetensors" else torch.save({"params_ema": state}, path)
        return path

    return path_of


def by_spandrel(path, pixels, *mask):
    tensors = [torch.from_numpy(np.moveaxis(item, 2, 0)[None] / np.float32(255)) for item in (pixels, *mask)]
    with torch.no_grad():
        return spandrel.ModelLoader().load_from_file(path).eval()(*tensors)[0].permute(1, 2, 0).numpy() * 255


@pytest.mark.parametrize(
    "name", ["compact.pth", "compact.safetensors", "esrgan.pth", "nafnet.pth", "scunet.pth", "grey.pth"]
)
def test_the_command_gives_spandrels_result(restore, weights, name):
    pixels = IMAGE[..., :1] if "grey" in name else IMAGE
    assert restore(save_image(Path("a.png"), pixels), "--model", weights(name)) == 0
    assert np.abs(read_photo("out/a.png").pixels - by_spandrel(weights(name), pixels)).max() < 0.6


def test_a_model_that_fills_holes_takes_the_mask(weights):
    mask = np.zeros((37, 45, 1), np.uint8)
    mask[8:20, 10:30] = 255
    result = np.asarray(FoDRestorationPipeline.from_single_file(weights("lama.pth"))(IMAGE, mask).images[0])
    assert np.abs(result - by_spandrel(weights("lama.pth"), IMAGE, mask))[8:20, 10:30].max() < 0.6
    assert np.array_equal(result[20:], IMAGE[20:])


def test_it_gets_depth_alpha_metadata_chains_a_scale_and_evaluation(restore, weights):
    deep = Photo(IMAGE, noise_image(37, 45, 1), text={"Title": "A cat"}).astype(np.uint16)
    write_photo(deep, "a.png")
    assert restore("a.png", "--model", "photo", "--model", weights("esrgan.pth"), "--scale", 3, "--steps", 2) == 0
    result = read_photo("out/a.png")
    assert (result.to_array().shape, result.pixels.dtype, result.text) == ((111, 135, 4), np.uint16, deep.text)
    assert (
        main(
            [
                "evaluate",
                "--pairs",
                str(write_pairs(Path("pairs"))),
                "--model",
                str(weights("nafnet.pth")),
                "--json",
                "r.json",
            ]
        )
        == 0
    )
    assert json.loads(Path("r.json").read_text())["protocol"]["model"].endswith("nafnet.pth")


def test_tiles_follow_what_spandrel_says(weights):
    nafnet, scunet = (FoDRestorationPipeline.from_single_file(weights(name)) for name in ("nafnet.pth", "scunet.pth"))
    assert nafnet.as_model().tiling_for(3000, 2000)
    assert scunet.as_model().tiling_for(3000, 2000) is None
    whole = np.asarray(nafnet(IMAGE).images[0]).astype(int)
    nafnet.enable_tiling(24)
    assert np.abs(np.asarray(nafnet(IMAGE).images[0]) - whole).max() <= 2


def test_a_precision_that_a_model_lacks_is_refused(weights):
    pipe = FoDRestorationPipeline.from_single_file(weights("nafnet.pth"))
    pipe.enable_fast_inference(dtype=torch.float16)
    with pytest.raises(ValueError, match=r"does not work in torch\.float16"):
        pipe(IMAGE)


def test_a_batch_gets_what_each_image_gets_alone(weights):
    pipe = FoDRestorationPipeline.from_single_file(weights("drunet.pth"))
    images = [IMAGE, IMAGE[::-1]]
    assert np.array_equal(pipe(images, batch_size=2).images, pipe(images).images)


def test_the_manuals_conversion_of_a_torchscript_lama_loads(tmp_path, monkeypatch):
    class Wrapper(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.model = torch.nn.ModuleDict({"generator": build("lama").model})

        def forward(self, inputs):
            return self.model["generator"].model[1].ffc.convl2l(inputs)

    monkeypatch.chdir(tmp_path)
    torch.jit.trace(Wrapper().eval(), torch.zeros(1, 4, 8, 8)).save("big-lama.pt")
    with pytest.raises(ValueError, match="TorchScript"):
        FoDRestorationPipeline.from_single_file("big-lama.pt")
    page = (Path(__file__).parents[2] / "docs" / "other-models.md").read_text("utf-8")
    exec(page.partition("## LaMa")[2].split("```")[1].removeprefix("py"), {"torch": torch})
    assert FoDRestorationPipeline.from_single_file("lama.pth").config.mask_fill


@pytest.mark.parametrize("name", ["face.pth", "restoreformer.pth"])
def test_a_face_model_refuses_a_whole_photo(weights, name):
    with pytest.raises(ValueError, match="cut out and aligned at 512×512"):
        FoDRestorationPipeline.from_single_file(weights(name))(IMAGE)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"weight": torch.zeros(3)}, "does not know"),
        ({"ema": {"input_blocks.0.0.weight": torch.zeros(3)}}, "`fod convert`"),
        ({"params": Trap()}, "would run code"),
        (None, "cut short"),
    ],
)
def test_a_file_that_cannot_be_used_gets_one_line(restore, weights, capsys, content, message):
    if content:
        torch.save(content, "bad.pth")
    else:
        Path("bad.pth").write_bytes(weights("compact.pth").read_bytes()[:3000])
    assert restore(save_image(Path("a.png")), "--model", "bad.pth") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "bad.pth" in line
    assert message in line
    assert not Path("sprung").exists()


def test_real_esrgan_equals_spandrel_whole_and_in_tiles(shared):
    path, pixels = (
        shared / "data/peers/realesr-general-x4v3.safetensors",
        smooth_image(50, 150) // 2 + noise_image(50, 150) // 8,
    )
    pipe, wanted = FoDRestorationPipeline.from_single_file(path), by_spandrel(path, pixels)
    pipe.enable_fast_inference()
    assert np.abs(np.asarray(pipe(pixels).images[0]) - wanted).max() < 0.6
    pipe.enable_tiling(200)
    assert np.abs(np.asarray(pipe(pixels).images[0]) - wanted).max() < 0.6


def test_fid_runs_with_inception(tmp_path):
    from torch_fidelity.feature_extractor_inceptionv3 import FeatureExtractorInceptionV3 as Inception

    from diffusers_fod.evaluation import load_fid

    with pytest.MonkeyPatch.context() as patch:  # Random weights, in place of its download.
        patch.setattr("torch_fidelity.feature_extractor_inceptionv3.load_state_dict_from_url", lambda *_, **__: {})
        patch.setattr(Inception, "load_state_dict", lambda *_: None)
        torch.save(Inception("inception", ["2048"]).state_dict(), tmp_path / "inception.pth")
    fid = load_fid(tmp_path / "inception.pth")
    for seed in range(2):
        fid.add(smooth_image(seed=seed) / np.float32(255), noise_image(seed=seed) / np.float32(255))
    assert np.isfinite(fid.compute())
