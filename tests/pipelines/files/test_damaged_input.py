import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.media_files import TONE, clean, make, mentions, samples
from tests.scenes import photo
from unspeck import UnspeckError

FRAME = 96 * 96
KINDS = {
    "mp4": ("-movflags", "faststart"),
    "mkv": (),
    "webm": ("-deadline", "realtime"),
    "avi": (),
    "ts": (),
    "flv": ("-c:v", "libx264", "-ar", 44100),
    "mov": ("-c:v", "mjpeg", "-movflags", "faststart"),
    "h264": (),
    "y4m": (),
}


def footage(folder, kind, *options):
    sound = () if kind in ("h264", "y4m") else TONE
    return make(folder / f"in.{kind}", *sound, "-t", 3, "-g", 10, *KINDS[kind], *options, seconds=3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_file_gives_what_it_holds_and_says_where_it_ends(tmp_path, kind):
    source = footage(tmp_path, kind, "-bf", 0)
    assert clean(source, whole := tmp_path / "whole.y4m").faults == []
    source.write_bytes(source.read_bytes()[: source.stat().st_size * 6 // 10])
    findings = clean(source, output := tmp_path / "out.mkv", lossless=True)
    assert mentions(findings.faults, source.name, "near 0:00:01.")
    result = samples(output, "yuv420p" if kind != "mov" else None)
    assert len(result) >= len(samples(source)) >= 30 * FRAME
    assert np.array_equal(result[: 25 * FRAME], samples(whole)[: 25 * FRAME])


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("mp4", ()),
        ("mp4", ("-c:v", "libx265", "-x265-params", "log-level=none:keyint=10")),
        ("mkv", ("-cluster_time_limit", 300)),
        ("ts", ()),
    ],
)
def test_decoding_goes_on_past_corruption(tmp_path, kind, options):
    source = footage(tmp_path, kind, *options)
    last_second, data = samples(source)[-15 * FRAME :], bytearray(source.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 3000] = np.random.default_rng(1).bytes(3000)
    source.write_bytes(data)
    findings = clean(source, output := tmp_path / "out.mkv", lossless=True)
    assert mentions(findings.faults, "damaged near 0:00:01.")
    assert np.array_equal(samples(output)[-15 * FRAME :], last_second)


def test_an_mp4_without_its_index_is_explained(tmp_path):
    source = make(tmp_path / "in.mp4")
    source.write_bytes(source.read_bytes()[:2000])
    with pytest.raises(UnspeckError, match="cut short"):
        clean(source, tmp_path / "out.mp4")


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
def test_a_cut_still_gives_its_top(tmp_path, suffix):
    Image.fromarray(photo() // 2 + 60).save(source := tmp_path / f"in{suffix}")
    whole = np.array(Image.open(source))
    source.write_bytes(source.read_bytes()[: source.stat().st_size // 2])
    assert mentions(clean(source, output := tmp_path / "out.png").faults, "cut short")
    assert np.array_equal(np.array(Image.open(output))[:64], whole[:64])


def test_a_cut_tiff_gives_its_whole_pages(tmp_path):
    with tifffile.TiffWriter(source := tmp_path / "in.tif") as tiff:
        for _ in range(5):
            tiff.write(photo(64, 64), metadata=None)
    source.write_bytes(source.read_bytes()[: source.stat().st_size // 2])
    assert mentions(clean(source, output := tmp_path / "out.tif").faults, "page 3")
    assert np.array_equal(tifffile.imread(output), [photo(64, 64)] * 2)


@pytest.mark.parametrize("name", ["in.mkv", "in.mp4", "in.avi", "in.ts", "in.gif", "in.png", "in.jpg", "in.tif"])
def test_mangled_files_give_a_result_or_a_clear_error(tmp_path, name):
    is_still = name[3:] in ("png", "jpg", "tif")
    options = ("-frames:v", 1) if is_still else () if name == "in.gif" else (*TONE, "-t", 0.2)
    source, rng = make(tmp_path / name, *options, seconds=0.2), np.random.default_rng(0)
    original, outcomes = np.fromfile(source, np.uint8), set()
    for _ in range(25):
        data = original.copy()
        places = np.r_[rng.integers(0, 600, 2), -rng.integers(1, 900, 2), rng.integers(0, len(data), 4)]
        data[places] = rng.integers(0, 256, len(places))
        data.tofile(source)
        output = tmp_path / f"out{source.suffix}"
        output.unlink(missing_ok=True)
        try:
            clean(source, output, threads=1)
            outcomes.add(("result", output.exists()))
        except UnspeckError:
            outcomes.add(("error", output.exists()))
    assert outcomes <= {("result", True), ("error", False)}
    assert {path.name for path in tmp_path.iterdir()} <= {name, output.name}
