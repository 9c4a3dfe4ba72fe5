import av
import cv2
import numpy as np
import pytest

from tests.scenes import pan, photo


@pytest.fixture
def still(tmp_path):
    cv2.imwrite(str(tmp_path / "in.png"), photo())
    return tmp_path / "in.png"


def test_damages_a_still_by_its_seed(cli, still, tmp_path):
    for name, seed in (("a.png", 1), ("b.png", 1), ("c.png", 2)):
        assert cli("noise", still, name, "--noise", "spn:0.3", "--seed", seed).returncode == 0
    a, b, c = (cv2.imread(str(tmp_path / name), cv2.IMREAD_UNCHANGED) for name in ("a.png", "b.png", "c.png"))
    assert (a != photo()).mean() == pytest.approx(0.3, abs=0.01)
    assert np.array_equal(a, b)
    assert not np.array_equal(a, c)


def test_video_is_lossless_so_that_impulses_stay_exact(cli, tmp_path):
    truth = pan(4)
    for seq, frame in enumerate(truth):
        cv2.imwrite(str(tmp_path / f"{seq}.png"), frame)
    run = cli("noise", "%d.png", "out.mkv")
    assert "4 frames" in run.stderr
    with av.open(tmp_path / "out.mkv") as container:
        damaged = np.array([frame.to_ndarray() for frame in container.decode(video=0)])
    assert set(np.unique(damaged[damaged != truth])) == {0, 255}


def test_warns_of_a_lossy_output(cli, still):
    run = cli("noise", still, "out.jpg")
    assert run.returncode == 0
    assert "smears the damage" in run.stderr


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [(["out.png", "--noise", "snow:0.1"], 2, "unknown noise"), (["in.png", "--overwrite"], 1, "also an input")],
)
def test_bad_input_writes_nothing(cli, still, tmp_path, arguments, status, message):
    before = still.read_bytes()
    run = cli("noise", still, *arguments)
    assert (run.returncode, len(run.stderr.splitlines())) == (status, 1)
    assert message in run.stderr
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
