import math
import re
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
from skimage import data
from skimage import metrics as reference

from tests.scenes import photo, salted
from unspeck import UsageError, metrics

ROOT = Path(__file__).parents[1]

# Three samples are damaged. Filtering restores one, improves one, misses one, and spoils one of the other five.
TRUTH = np.uint8([[10, 20, 30, 40], [50, 60, 70, 80]])
DAMAGED = np.uint8([[0, 20, 30, 60], [50, 60, 70, 70]])
RESULT = np.uint8([[10, 24, 30, 42], [50, 60, 70, 70]])
MASK = np.array([[1, 1, 0, 1], [1, 0, 0, 0]], bool)


def test_worked_example():
    assert metrics.mse(TRUTH, RESULT) == (16 + 4 + 100) / 8
    assert metrics.mae(TRUTH, RESULT) == (4 + 2 + 10) / 8
    assert metrics.ief(TRUTH, DAMAGED, RESULT) == (100 + 400 + 100) / 120
    assert metrics.snri(TRUTH, DAMAGED, RESULT) == pytest.approx(6.9897, abs=1e-4)
    assert metrics.posp(TRUTH, DAMAGED, RESULT) == 20
    assert metrics.pona(TRUTH, DAMAGED, RESULT) == pytest.approx(200 / 3)
    assert metrics.misses(TRUTH, DAMAGED, MASK) == 1
    assert metrics.false_alarms(TRUTH, DAMAGED, MASK) == 2


def test_uqi_is_correlation_times_luminance_times_contrast():
    a, b = photo().astype(float), salted(photo(), 0.1) * 0.8
    luminance = 2 * a.mean() * b.mean() / (a.mean() ** 2 + b.mean() ** 2)
    contrast = 2 * a.std() * b.std() / (a.var() + b.var())
    assert metrics.uqi(a, b) == pytest.approx(np.corrcoef(a.ravel(), b.ravel())[0, 1] * luminance * contrast)
    assert metrics.uqi(np.uint8([[1, 3]]), np.uint8([[3, 1]])) == -1


@pytest.mark.parametrize("image", [photo(), data.astronaut()[::4, ::3]], ids=["gray", "colour"])
@pytest.mark.parametrize(("dtype", "peak"), [(np.uint8, 255), (np.uint16, 65535), (np.float32, 1), (np.float64, 1)])
def test_agrees_with_scikit_image(image, dtype, peak):
    truth, result = ((each.astype(np.float64) * peak / 255).astype(dtype) for each in (image, salted(image, 0.03)))
    assert metrics.mse(truth, result) == pytest.approx(reference.mean_squared_error(truth, result))
    expected = reference.peak_signal_noise_ratio(truth, result, data_range=peak)
    assert metrics.psnr(truth, result) == pytest.approx(expected)
    assert metrics.cpsnr(truth, result) == pytest.approx(expected)
    wang = {"gaussian_weights": True, "use_sample_covariance": False, "channel_axis": 2 if image.ndim == 3 else None}
    expected = reference.structural_similarity(truth, result, data_range=peak, **wang)
    assert metrics.ssim(truth, result) == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize("image", [TRUTH, np.zeros((1, 1), np.uint8), np.full((20, 20, 3), 7, np.uint16)])
def test_identical_images(image):
    assert metrics.psnr(image, image) == metrics.cpsnr(image, image) == math.inf
    assert metrics.ssim(image, image) == pytest.approx(1)
    assert metrics.uqi(image, image) == pytest.approx(1)
    assert [metric(image, image, image) for metric in (metrics.ief, metrics.snri, metrics.posp, metrics.pona)] == [
        1,
        0,
        0,
        100,
    ]


def test_perfect_and_purely_harmful_filters():
    assert metrics.ief(TRUTH, DAMAGED, TRUTH) == metrics.snri(TRUTH, DAMAGED, TRUTH) == math.inf
    assert metrics.snri(TRUTH, TRUTH, RESULT) == -math.inf


def test_peak_can_be_given():
    assert metrics.psnr(np.uint16([0]), np.uint16([1023]), peak=1023) == 0


@pytest.mark.parametrize(
    ("truth", "result", "options", "message"),
    [
        (TRUTH, TRUTH.T, {}, "differ in shape"),
        (TRUTH, TRUTH.tolist(), {}, "numpy array"),
        (TRUTH[:0], TRUTH[:0], {}, "must hold numbers"),
        (TRUTH.astype(float), RESULT, {}, "give the peak"),
        (TRUTH.astype(int), RESULT, {}, "give the peak"),
        (TRUTH, RESULT, {"peak": 0}, "above 0"),
    ],
)
def test_bad_input_is_refused(truth, result, options, message):
    with pytest.raises(UsageError, match=message):
        metrics.psnr(truth, result, **options)


def test_reachable_after_a_plain_import():
    code = "import unspeck; print(unspeck.metrics.psnr.__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "psnr\n"


def test_the_example_runs(tmp_path):
    cv2.imwrite(str(tmp_path / "photo.png"), photo())
    output = subprocess.check_output(
        [sys.executable, ROOT / "examples/score_a_filter.py", tmp_path / "photo.png"], text=True
    )
    decibels = dict(re.findall(r"^(\S+): ([\d.]+) dB", output, re.MULTILINE))
    assert float(decibels["tree"]) > float(decibels["median"]) > 25


def test_the_papers_table_is_made_from_the_images_at_hand(tmp_path):
    cv2.imwrite(str(tmp_path / "boat.png"), photo())
    command = [sys.executable, ROOT / "scripts/papers_table.py", tmp_path, "--only", "quality"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "lena.png" in run.stderr
    assert re.findall(r"^\| `(\S+)` \| boat ", run.stdout, re.MULTILINE) == ["iric", "asf1", "asf2", "iasf", "tree"]
