from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageSequence
from support.samples import smooth_image

DURATIONS = [40, 250, 70]


def save_animation(name, is_clear=True, **options):
    frames = []
    for index in range(len(DURATIONS)):
        alpha = np.full((32, 48, 1), 255, np.uint8)
        alpha[:, 12 * index : 12 * index + 10] = 0 if is_clear else 255
        frames.append(Image.fromarray(np.dstack([smooth_image(seed=index), alpha])))
    disposal = {"disposal": 2} if name.endswith("gif") else {"lossless": True}
    frames[0].save(name, save_all=True, append_images=frames[1:], duration=DURATIONS, **disposal, **options)
    return name


def read(path):
    with Image.open(path) as image:
        loop = image.info.get("loop")
        frames = [(np.array(frame.convert("RGBA")), frame.info["duration"]) for frame in ImageSequence.Iterator(image)]
    return np.stack([pixels for pixels, _ in frames]).astype(int), [duration for _, duration in frames], loop


@pytest.mark.parametrize(("is_clear", "loop"), [(True, {"loop": 0}), (True, {"loop": 3}), (False, {})])
@pytest.mark.parametrize("name", ["a.gif", "a.webp", "a.png"])
def test_frames_durations_loop_and_transparency_are_kept(restore, name, is_clear, loop):
    assert restore(save_animation(name, is_clear, **loop), "--strength", 0) == 0
    (before, *timing), (after, *new_timing) = read(name), read(f"out/{name}")
    assert timing == new_timing
    assert np.array_equal(before[..., 3], after[..., 3])
    assert np.abs(before - after)[before[..., 3] > 0].mean() < 0.5


def test_it_is_restored_enlarged_and_plays_as_often_in_another_format(restore):
    assert restore(save_animation("a.gif", loop=2), "--format", "webp", "--scale", 2) == 0
    frames, durations, plays = read("out/a.webp")
    assert (frames.shape, durations, plays) == ((3, 64, 96, 4), DURATIONS, 3)


@pytest.mark.parametrize(
    ("flags", "message"), [(["-o", "b.jpg"], "is an animation"), (["--max-megapixels", 0.003], "3 frames count")]
)
def test_what_cannot_be_done_is_refused(restore, capsys, flags, message):
    assert restore(save_animation("a.gif"), *flags) == 1
    assert message in capsys.readouterr().err
    assert not Path("b.jpg").exists()
