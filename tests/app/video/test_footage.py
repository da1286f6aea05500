"""Clips as camcorders, discs and phones write them. FFmpeg's own programs make them and judge the results."""

import json
import shutil
import subprocess
from pathlib import Path

import av
import numpy as np
import pytest
from support.samples import enlarging_pipeline, fast_pipeline, save_image

from diffusers_fod import restore_video
from diffusers_fod.app.video import journal, steadiness

pytestmark = pytest.mark.skipif(not shutil.which("ffprobe"), reason="needs FFmpeg's programs")
PICTURE, SOUND = "-f lavfi -i testsrc2=s=64x48:r=25:d={}", "-f lavfi -i sine=r=48000:d={}"


@pytest.fixture(autouse=True)
def in_its_own_folder(restore):
    pass


def ffmpeg(arguments):
    done = subprocess.run(["ffmpeg", "-v", "error", "-y", *arguments.split()], capture_output=True, check=True)
    assert not done.stderr
    return done.stdout


def make(name, flags="", seconds=0.4, sound=True):
    ffmpeg(f"{PICTURE.format(seconds)} {SOUND.format(seconds) * sound} {flags} {name}")
    return name


def probe(path):
    command = ["ffprobe", "-v", "error", "-count_frames", "-show_streams", "-show_format", "-of", "json", path]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def samples(path, flags="", decoder=""):
    return np.frombuffer(ffmpeg(f"{decoder} -i {path} -an -vsync passthrough {flags} -f rawvideo -"), np.uint8)


def luma(path, height=48, width=64):
    return samples(path, "-pix_fmt gray").reshape(-1, height, width).astype(float)


def loudness_and_seconds(path):
    wave = np.frombuffer(ffmpeg(f"-i {path} -vn -ac 1 -ar 8000 -f f32le -"), np.float32)
    return wave.std(), len(wave) / 8000


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("a.avi", "-c:v mpeg4 -bf 2 -c:a mp3"),
        ("a.avi", "-c:v mjpeg -c:a pcm_s16le"),
        ("a.avi", "-c:v libx264 -c:a ac3"),
        ("a.ts", "-c:v libx264 -c:a aac"),
        ("a.MTS", "-c:v libx264 -c:a pcm_bluray -ac 2 -f mpegts -mpegts_m2ts_mode 1"),
        ("a.mpg", ""),
        ("a.vob", "-c:a pcm_dvd -ac 2 -f dvd"),
        ("a.wmv", ""),
        ("a.flv", "-ar 44100"),
        ("a.3gp", "-c:v mpeg4 -c:a aac"),
    ],
)
def test_other_containers_go_into_matroska_with_their_sound(restore, capsys, name, flags):
    Path("in").mkdir()
    source = make(f"in/{name}", flags, seconds=0.8)
    assert restore("in", "--strength", 0) == 0
    assert "is written as" in capsys.readouterr().err
    assert np.abs(luma("out/a.mkv") - luma(source)).mean() < 2
    assert loudness_and_seconds("out/a.mkv") == pytest.approx(loudness_and_seconds(source), rel=0.1)
    assert float(probe("out/a.mkv")["format"]["duration"]) == pytest.approx(0.8, abs=0.15)


def test_dv_is_deinterlaced_into_the_container_that_is_named(restore):
    make("a.dv", "-s 720x480 -r 30000/1001 -pix_fmt yuv411p -vf setfield=bff -ac 2 -aspect 4:3", seconds=0.1)
    assert restore("a.dv", "-o", "b.mov", "--strength", 0) == 0
    video, sound, *_ = probe("b.mov")["streams"]
    assert (video["pix_fmt"], video["display_aspect_ratio"]) == ("yuv420p", "4:3")
    assert int(video["nb_read_frames"]) == 2 * len(luma("a.dv", 480, 720))
    assert sound["codec_name"] == "pcm_s16le"


def test_a_clock_that_starts_again_is_followed(restore):
    Path("b.ts").write_bytes(Path(make("a.ts", seconds=1)).read_bytes() * 2)
    assert restore("b.ts", "--strength", 0, "--ignore-damage") == 0
    assert float(probe("out/b.mkv")["format"]["duration"]) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    "text", ["ffconcat version 1.0\nfile a.mp4\n", "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\na.mp4\n"]
)
def test_a_file_cannot_lead_to_another(restore, text):
    make("a.mp4")
    Path("b.avi").write_text(text)
    assert restore("b.avi") == 1


def combing(frames):
    return np.abs(frames[:, 2:] - 2 * frames[:, 1:-1] + frames[:, :-2]).mean()


@pytest.mark.parametrize(
    ("name", "field", "codec", "flags"),
    [
        ("a.mkv", "top", "mpeg2video -q:v 2 -flags +ildct+ilme -top 1", []),
        ("a.mp4", "bottom", "libx264 -crf 5 -flags +ildct -x264-params bff=1", []),
        ("a.mkv", "bottom", "ffv1 -field_order progressive", ["--deinterlace", "bottom"]),
    ],
)
def test_fields_become_frames_in_their_order(restore, name, field, codec, flags):
    bar = "-f lavfi -i nullsrc=s=64x48:r=50:d=0.32,geq=lum='16+200*between(X,3*N,3*N+7)':cb=128:cr=128"
    ffmpeg(f"{bar},tinterlace=interleave_{field}{',setfield=prog' * bool(flags)} -c:v {codec} {name}")
    assert restore(name, "--strength", 0, *flags) == 0
    frames = luma(f"out/{name}")
    places = (frames.sum(1) * np.arange(64)).sum(1) / frames.sum((1, 2))
    assert np.diff(places) == pytest.approx([3] * 15, abs=1)
    assert combing(frames) < combing(luma(name)) / 5
    assert float(probe(f"out/{name}")["format"]["duration"]) == pytest.approx(0.32, abs=0.025)
    assert restore(name, "--strength", 0, "--deinterlace", "off", "--overwrite") == 0
    assert len(luma(f"out/{name}")) == 8


@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv422p10le", "yuva420p", "gray", "bgr0", "gbrp10le"])
@pytest.mark.parametrize("location", ["left", "center"])
def test_what_the_model_leaves_alone_comes_back_bit_for_bit(restore, pixel_format, location):
    noise = "-f lavfi -i nullsrc=s=63x47:d=0.08,format=yuva444p,geq=lum='random(1)*255':cb='random(1)*255':a=X*4"
    ffmpeg(f"{noise} -pix_fmt {pixel_format} -c:v ffv1 -chroma_sample_location {location} a.mkv")
    assert restore("a.mkv", "--strength", 0) == 0
    assert np.array_equal(samples("out/a.mkv"), samples("a.mkv"))
    if "420" in pixel_format:
        assert probe("out/a.mkv")["streams"][0]["chroma_location"] == location


@pytest.mark.parametrize("turn", [{"degrees": 0, "hflip": True}, {"degrees": 90, "vflip": True}, {"degrees": -90}])
def test_a_mask_fits_the_picture_as_it_is_shown_and_nothing_spills_out_of_it(restore, turn):
    make("plain.mkv", "-c:v ffv1", seconds=0.04, sound=False)
    with av.open("plain.mkv") as plain, av.open("a.mp4", "w") as turned:
        video = turned.add_stream("ffv1", 25, width=64, height=48)
        video.set_display_rotation(**turn)
        turned.mux(video.encode(next(plain.decode())) + video.encode())
    shape = (48, 64) if turn["degrees"] == 0 else (64, 48)
    mask = np.zeros((*shape, 1), np.uint8)
    mask[4:16, 8:20] = 255
    assert restore("a.mp4", "--mask", save_image(Path("mask.png"), mask)) == 0
    changed = samples("out/a.mp4") != samples("a.mp4")
    bright, chroma = changed[: 48 * 64].reshape(shape), changed[48 * 64 :].reshape(2, shape[0] // 2, -1)
    assert bright[4:16, 8:20].sum() == bright.sum() > 100
    assert chroma[:, 2:8, 4:10].sum() == chroma.sum() > 20


@pytest.mark.parametrize("location", ["left", "center"])
def test_enlarging_keeps_colour_in_its_place_and_names_the_matrix(tmp_path, location):
    edge = "-f lavfi -i nullsrc=s=192x180:d=0.04,geq=lum=128:cb='128+clip(X-48,-8,8)*4':cr=128"
    ffmpeg(f"{edge} -c:v ffv1 -chroma_sample_location {location} a.mkv")
    restore_video(enlarging_pipeline(), "a.mkv", "b.mkv", strength=0)
    blue = samples("b.mkv")[768 * 720 :][: 384 * 360].reshape(360, 384)[99]
    # The ramp crosses 128 at chroma sample 48, which lies at pixel 96 or 96.5 of the small picture.
    place = (4 * 96 + 1.5) / 2 if location == "left" else (4 * 96.5 + 1.5 - 0.5) / 2
    assert np.mean(np.arange(172, 212) - (blue[172:212] - 128.0)) == pytest.approx(place, abs=0.3)
    assert probe("b.mkv")["streams"][0]["color_space"] == "bt470bg"


def test_a_side_that_was_not_named_is_made_even():
    restore_video(enlarging_pipeline(), make("a.mp4", seconds=0.08), "b.mp4", width=100)
    video = probe("b.mp4")["streams"][0]
    assert (video["width"], video["height"], video["pix_fmt"]) == (100, 76, "yuv420p")


def test_alpha_is_kept_or_named(restore, capsys):
    make("a.webm", "-vf format=yuva420p,geq=lum=p(X\\,Y):a=X*4 -c:v libvpx-vp9", sound=False)
    assert restore("a.webm") == restore("a.webm", "-o", "b.mov") == 0
    alpha = samples("out/a.webm", "-pix_fmt rgba", "-c:v libvpx-vp9").reshape(-1, 48, 64, 4)[..., 3]
    assert np.abs(alpha - np.arange(64) * 4).mean() < 2
    assert capsys.readouterr().err.count("not carried over: its transparency") == 1


def test_a_phones_tags_are_kept_and_a_track_with_no_decoder_is_named(restore, capsys):
    tags = "-movflags use_metadata_tags -metadata com.apple.quicktime.model=Phone"
    data = Path(make("a.mov", f"-map 0 -map 1 -map 1 -c:a:0 aac -c:a:1 alac {tags}")).read_bytes()
    Path("a.mov").write_bytes(data.replace(b"alac", b"apac"))
    assert restore("a.mov") == 0
    assert "stream 2 (audio) is not carried over" in capsys.readouterr().err
    assert probe("out/a.mov")["format"]["tags"]["com.apple.quicktime.model"] == "Phone"
    assert samples("out/a.mov").size == samples("a.mov").size


def test_hdr_mastering_data_is_named(restore, capsys):
    make("a.mp4", "-s 64x64 -c:v libx265 -x265-params log-level=none:max-cll=1000,400", seconds=0.08, sound=False)
    assert restore("a.mp4") == 0
    assert "HDR light levels" in capsys.readouterr().err


@pytest.mark.parametrize(("flags", "output", "codec"), [("-c:a pcm_u8 -f mov", "b.mp4", "aac"), ("", "b.webm", "opus")])
def test_sound_that_the_container_cannot_hold_is_converted(restore, capsys, flags, output, codec):
    assert restore(make("a.mp4", flags), "-o", output) == 0
    assert f"to {codec}" in capsys.readouterr().err
    assert probe(output)["streams"][1]["codec_name"] == codec
    assert loudness_and_seconds(output) == pytest.approx(loudness_and_seconds("a.mp4"), rel=0.1)


def test_a_clip_cut_from_an_open_group_of_pictures_is_not_damaged(restore):
    make("long.mp4", "-x264-params open-gop=1:keyint=6:bframes=3:b-adapt=0", seconds=1.5, sound=False)
    ffmpeg("-ss 0.5 -i long.mp4 -c copy a.mp4")
    assert restore("a.mp4", "--strength", 0) == 0
    assert probe("out/a.mp4")["streams"][0]["nb_read_frames"] == probe("a.mp4")["streams"][0]["nb_read_frames"]


def test_damage_is_given_its_time_and_a_way_on(restore, capsys):
    with av.open(make("a.mp4", "-bf 0 -g 1", sound=False)) as clip:
        packet = bytes(list(clip.demux())[7])
    Path("a.mp4").write_bytes(Path("a.mp4").read_bytes().replace(packet, packet[:20].ljust(len(packet), b"\0")))
    assert restore("a.mp4") == 1
    assert "damaged at 0.28 s; --ignore-damage" in capsys.readouterr().err
    assert restore("a.mp4", "--ignore-damage") == 0
    assert "went on past damage" in capsys.readouterr().err


def test_the_limit_on_size_holds_for_a_frame(restore, capsys):
    assert (
        restore(make("a.mp4"), "--max-megapixels", 0.001)
        == restore("a.mp4", "--scale", 2, "--max-megapixels", 0.01)
        == 1
    )
    assert capsys.readouterr().err.count("over the limit") == 2


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts"])
def test_a_sample_has_its_frames_and_its_sound(restore, name):
    make(name, "-g 40 -vf geq=lum=16+N:cb=128:cr=128 -qscale:v 1 -crf 1 -af volume='gt(t,7)':eval=frame", seconds=8)
    assert restore(name, "--start", "0:07.2", "--duration", 0.4, "--strength", 0, "-o", "b.mp4") == 0
    frames, whole = luma("b.mp4"), luma(name)
    assert len(frames) == 10
    assert np.abs(whole - frames[0]).mean((1, 2)).argmin() == 180
    assert loudness_and_seconds("b.mp4") == pytest.approx((0.088, 0.4), rel=0.12)
    assert restore(name, "--start", 9) == 1


class TestALongRun:
    @pytest.fixture
    def run(self, monkeypatch):
        """Restores with the tone curve's memory in play, and counts the frames that it had to restore."""
        monkeypatch.setattr(journal, "_SEGMENT_FRAMES", (4, 4))
        pipe, call = fast_pipeline(), steadiness.FrameRestorer.__call__

        def run(source, target, stop_after=None, **options):
            done = []

            def counted(*arguments):
                if len(done) == stop_after:
                    raise KeyboardInterrupt
                done.append(None)
                return call(*arguments)

            monkeypatch.setattr(steadiness.FrameRestorer, "__call__", counted)
            try:
                restore_video(pipe, source, target, num_inference_steps=1, **options)
            except KeyboardInterrupt:
                assert not Path(target).exists()
            return len(done)

        return run

    @pytest.mark.parametrize(("name", "flags"), [("a.mp4", ""), ("a.avi", ""), ("a.vob", "-flags +ildct -top 1")])
    @pytest.mark.parametrize("stops", [(1,), (4, 3), (5, 4)])
    def test_it_goes_on_and_ends_as_an_unbroken_one(self, run, name, flags, stops):
        total = run(make(name, flags), "whole.mp4")
        for stop in stops:
            run(name, "out/b.mp4", stop)
        assert run(name, "out/b.mp4") == total - sum(stops)
        assert Path("out/b.mp4").read_bytes() == Path("whole.mp4").read_bytes()
        assert [path.name for path in Path("out").iterdir()] == ["b.mp4"]

    def test_batches_give_the_frames_of_single_calls_and_go_on_after_a_stop(self, run):
        make("a.mp4", "-vf negate=enable='gt(n,4)'")  # A cut within a batch.
        assert (run("a.mp4", "single.mkv", quality=100), run("a.mp4", "whole.mkv", quality=100, batch_size=3)) == (
            10,
            4,
        )
        single, whole = (
            np.frombuffer(ffmpeg(f"-i {name}.mkv -f rawvideo -"), np.uint8).astype(int) for name in ("single", "whole")
        )
        assert np.abs(single - whole).mean() < 0.1
        for stop in (2, None):
            calls = run("a.mp4", "stopped.mkv", stop, quality=100, batch_size=3)
        assert calls == 2
        assert ffmpeg("-i stopped.mkv -f rawvideo -") == ffmpeg("-i whole.mkv -f rawvideo -")

    @pytest.mark.parametrize("change", ["setting", "input", "damage"])
    def test_a_change_starts_it_afresh(self, run, change):
        run(make("a.mp4"), "b.mp4", 6)
        if change == "input":
            make("a.mp4", "-vf negate")
        elif change == "damage":
            next(Path().glob(".resume-*/*/frame-4")).write_bytes(b"half")
        assert run("a.mp4", "b.mp4", seed=int(change == "setting")) == 10
