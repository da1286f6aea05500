import sys
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import torch
from support.samples import fast_pipeline, noise_image, save_image, smooth_image

from diffusers_fod import Photo
from diffusers_fod.app.video import matroska, restore_video
from diffusers_fod.app.video.steadiness import CutDetector

TIMES = [0, 40, 80, 200, 240, 250, 400, 440]  # Milliseconds, at a variable rate.


def write_clip(path, frames=None, codec="libx264", pixel_format="yuv420p", audio="aac", rotation=0, **tags):
    frames = [smooth_image()] * len(TIMES) if frames is None else frames
    with av.open(str(path), "w") as clip:
        clip.metadata["title"] = "Three discs"
        video = clip.add_stream(codec, 25, options={"crf": "4", "bf": "0", "x265-params": "log-level=none"})
        video.height, video.width = frames[0].shape[:2]
        video.pix_fmt, video.codec_context.time_base = pixel_format, Fraction(1, 1000)
        for name, value in tags.items():
            setattr(video.codec_context, name, value)
        if rotation:
            video.set_display_rotation(rotation)
        if audio:
            sound = clip.add_stream(audio, 48000, layout="mono")
            wave = av.AudioFrame.from_ndarray(np.sin(np.arange(23040, dtype=np.float32) / 9)[None], "fltp", "mono")
            wave.sample_rate, wave.pts = 48000, 0
            clip.mux(sound.encode(wave) + sound.encode())
        for index, pixels in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), "rgb24")
            frame = frame.reformat(
                format=pixel_format, dst_colorspace=tags.get("colorspace"), dst_color_range=tags.get("color_range")
            )
            frame.pts, frame.time_base = TIMES[index] if len(frames) == len(TIMES) else 40 * index, Fraction(1, 1000)
            clip.mux(video.encode(frame))
        clip.mux(video.encode())
    return path


def describe(path):
    with av.open(str(path)) as clip:
        sound = [
            (round(float(packet.pts * packet.time_base), 3), bytes(packet))
            for packet in clip.demux()
            if packet.stream.type != "video" and packet.size
        ]
    with av.open(str(path)) as clip:
        video, frames = clip.streams.video[0], list(clip.decode(video=0))
        tags = {
            name: getattr(frames[0], name)
            for name in ("width", "height", "rotation", "colorspace", "color_range", "color_trc", "color_primaries")
        }
        tags |= {"aspect": video.sample_aspect_ratio or 1, "bits": frames[0].format.components[0].bits}
        tags |= {"container": clip.format.name, "title": clip.metadata.get("title"), "sound": sound}
        return tags | {"times": [round(frame.time, 3) for frame in frames]}


def pictures(path):
    with av.open(str(path)) as clip:
        return np.stack([frame.to_ndarray(format="rgb24") for frame in clip.decode(video=0)]).astype(float)


HLG = {"colorspace": 9, "color_primaries": 9, "color_trc": 18, "color_range": 1}
CLIPS = {
    "plain.mp4": {},
    "turned.mov": {"rotation": 90, "colorspace": 1, "color_range": 2, "sample_aspect_ratio": Fraction(4, 3)},
    "deep.mkv": {"codec": "libx265", "pixel_format": "yuv420p10le", "frames": [smooth_image(64, 64)] * 8, **HLG},
    "wide.mkv": {"sample_aspect_ratio": Fraction(4, 3), "rotation": -90},
    "odd.webm": {"codec": "libvpx-vp9", "audio": "libopus", "frames": [smooth_image(33, 47)] * 8},
    "odd.mp4": {"codec": "mpeg4", "audio": None, "frames": [smooth_image(33, 47)] * 8},
    "prores.mov": {"codec": "prores_ks", "pixel_format": "yuv422p10le", "audio": "pcm_s16le"},
}


@pytest.mark.parametrize("name", CLIPS)
def test_only_the_pictures_change(restore, tmp_path, name):
    source = write_clip(tmp_path / name, **CLIPS[name])
    assert restore(name, "--strength", 0, "--quality", 100) == 0
    assert describe(tmp_path / "out" / name) == describe(source)
    error = pictures(tmp_path / "out" / name) - pictures(source)
    assert np.abs(error).mean() < 3
    assert np.abs(error.mean((0, 1, 2))).max() < 1.2


@pytest.mark.essential
def test_frames_are_restored_upright_as_photos_are_and_with_the_same_noise(restore, tmp_path):
    (tmp_path / "in").mkdir()
    write_clip(tmp_path / "in" / "a.mkv", codec="ffv1", pixel_format="bgr0", rotation=90)
    save_image(tmp_path / "in" / "a.png", np.rot90(smooth_image()))
    assert restore("in", "--no-fast") == 0
    frames = pictures("out/a.mkv")
    assert not frames.std(0).any()
    assert np.abs(np.rot90(frames[0]) - pictures("out/a.png")[0]).max() <= 1


@pytest.mark.parametrize(("name", "codec"), [("a.webm", "libvpx-vp9"), ("a.mkv", "ffv1")])
def test_a_pixel_aspect_that_only_the_container_holds_is_kept(restore, tmp_path, name, codec):
    source = write_clip(tmp_path / f"plain-{name}", codec=codec, audio=None)
    with av.open(str(source)) as plain, av.open(name, "w", container_options=matroska.OPTIONS) as clip:
        video = clip.add_stream_from_template(plain.streams[0], opaque=True)
        video.metadata["title"] = matroska.ROOM
        for packet in filter(lambda packet: packet.size, plain.demux()):
            packet.stream = video
            clip.mux(packet)
    matroska.write_display_size(tmp_path / name, 48, 32, Fraction(4, 3))
    assert restore(name) == 0
    assert describe(name)["aspect"] == describe(f"out/{name}")["aspect"] == Fraction(4, 3)


def test_subtitles_are_copied(restore, tmp_path):
    (tmp_path / "words.srt").write_text("1\n00:00:00,100 --> 00:00:00,300\nThree discs\n")
    with (
        av.open(str(write_clip(tmp_path / "a.mp4"))) as clip,
        av.open("words.srt") as words,
        av.open("b.mkv", "w") as both,
    ):
        copies = {source: both.add_stream_from_template(source.streams[0]) for source in (clip, words)}
        for source, copy in copies.items():
            for packet in filter(lambda packet: packet.size, source.demux(source.streams[0])):
                packet.stream = copy
                both.mux(packet)
    assert restore("b.mkv") == 0
    assert describe("out/b.mkv")["sound"] == [(0.1, b"Three discs")]


def test_the_tone_is_steady_within_a_shot_and_follows_a_cut(tmp_path):
    pipe, used, raw = fast_pipeline(), [], []
    shots = [smooth_image(seed=index // 20) // 2 + noise_image(32, 48, seed=index) // 16 for index in range(22)]
    pipe.unet.tone.register_forward_hook(lambda module, inputs, tone: raw.append(tone.curve))
    pipe.unet.register_forward_pre_hook(lambda _, args, options: used.append(options.get("tone")), with_kwargs=True)
    source = write_clip(tmp_path / "a.mkv", shots, "ffv1", "bgr0", None)
    assert restore_video(pipe, source, tmp_path / "b.mkv", num_inference_steps=1) == 22
    raw, used = torch.stack(raw), torch.stack([tone.curve for tone in used if tone])
    assert used[10:20].diff(dim=0).abs().mean() < raw[10:20].diff(dim=0).abs().mean() / 5
    torch.testing.assert_close(used[20], raw[20])


def test_a_slow_pan_is_no_cut_even_in_the_dark():
    scene, is_cut = smooth_image(64, 200) // 12, CutDetector()
    frames = [scene[:, left : left + 96] + noise_image(64, 96, seed=left) // 64 for left in range(10)]
    assert [is_cut(Photo(frame)) for frame in [*frames, scene[::-1, 100:196]]] == [True] + [False] * 9 + [True]


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
@pytest.mark.parametrize("damage", ["cut", "scrambled", "text"])
def test_a_damaged_video_leaves_no_file(restore, tmp_path, capsys, name, damage):
    frames = [noise_image(32, 48, seed=seed) for seed in range(20)]
    data = write_clip(tmp_path / name, frames, audio=None).read_bytes()
    middle = len(data) // 2
    scrambled = data[:middle] + bytes(6000) + data[middle + 6000 :]
    (tmp_path / name).write_bytes({"cut": data[:middle], "scrambled": scrambled, "text": b"no video"}[damage])
    assert restore(name, "--steps", 1) == 1
    assert f"fod: error: {name}: " in capsys.readouterr().err
    assert not list(Path("out").glob("*"))


def test_an_interrupted_video_leaves_no_file(pipe, tmp_path):
    calls = iter(range(5))

    def interrupt(*_):
        if next(calls) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        restore_video(pipe, write_clip(tmp_path / "a.mp4"), tmp_path / "out" / "a.mp4", callback_on_step_end=interrupt)
    assert not list((tmp_path / "out").iterdir())


def test_without_the_extra_a_named_video_says_so_and_a_folders_is_counted(restore, tmp_path, capsys, monkeypatch):
    write_clip(save_image(tmp_path / "in" / "a.png").with_name("b.mp4"))
    monkeypatch.setitem(sys.modules, "av", None)
    assert restore("in/b.mp4") == 1
    assert "diffusers-fod[video]" in capsys.readouterr().err
    assert restore("in") == 0
    assert "1 restored, 0 skipped, 0 failed, 1 passed over" in capsys.readouterr().out
