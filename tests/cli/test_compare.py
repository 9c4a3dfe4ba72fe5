import base64
import csv
import json
import re
from pathlib import Path

import cv2
import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import unspeck
from tests.scenes import pan, photo, psnr, salted
from tests.system_tools import need_program

TWO_FILTERS = ("-f", "median", "-f", "asf2")
DAMAGED = salted(photo(), 0.2)


@pytest.fixture(autouse=True)
def images(tmp_path):
    cv2.imwrite(str(tmp_path / "truth.png"), photo())
    cv2.imwrite(str(tmp_path / "damaged.png"), DAMAGED)


@pytest.fixture
def page():
    chromium = need_program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium).new_page()


def test_scores_against_a_reference_agree_with_an_independent_calculation(cli):
    run = cli("compare", "damaged.png", "--reference", "truth.png", *TWO_FILTERS, "--metrics", "mae", "--csv")
    rows = list(csv.DictReader(run.stdout.splitlines()))
    assert [row["filter"] for row in rows] == ["median", "asf2"]
    for row in rows:
        result = unspeck.denoise(DAMAGED, row["filter"])
        assert float(row["psnr"]) == pytest.approx(psnr(photo(), result))
        assert float(row["psnr_in"]) == pytest.approx(psnr(photo(), DAMAGED))
        assert float(row["mae"]) == pytest.approx(np.abs(result.astype(int) - photo()).mean())
        assert float(row["repaired"]) == pytest.approx((result != DAMAGED).mean())


def test_json_of_a_sweep_matches_the_stored_sample(cli):
    stored = json.loads((Path(__file__).parents[1] / "fixtures/comparison-v1.json").read_text())
    run = cli("compare", "truth.png", "--noise", "spn", "--densities", "0.5,0.1", *TWO_FILTERS, "--json")
    document = json.loads(run.stdout)
    assert document | {"results": None} == stored | {"results": None}
    for result, expected in zip(document["results"], stored["results"], strict=True):
        assert result.keys() == expected.keys()
        assert result["ms_per_frame"] > 0
        for key in ("filter", "noise", "density"):
            assert result[key] == expected[key]
        for key in ("repaired", "psnr_in", "psnr"):
            assert result[key] == pytest.approx(expected[key], rel=0.01)


def test_table_of_a_clip_with_a_temporal_chain(cli, tmp_path):
    for seq, frame in enumerate(pan(6, speed=(0, 0))):
        cv2.imwrite(str(tmp_path / f"frame{seq}.png"), frame)
    run = cli("compare", "frame%d.png", "--noise", "rvin:0.02", "--frames", 5, "-f", "median", "-f", "tmedian")
    scores = dict(re.findall(r"^ (t?median) +([\d.]+)", run.stdout, re.MULTILINE))
    assert float(scores["tmedian"]) > float(scores["median"]) > 25


def test_report_of_a_sweep_works_in_a_browser_and_stands_alone(cli, tmp_path, page):
    name = "<b>&amp;$title.png"
    (tmp_path / "truth.png").rename(tmp_path / name)
    assert cli("compare", name, "--noise", "spn", *TWO_FILTERS, "--html", "report.html").returncode == 0
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert page.inner_text("h1") == f"Filters compared on {name}"
    assert [svg.locator("circle").count() for svg in page.locator("svg").all()] == [10, 2]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.locator("figure:visible b").all_inner_texts() == ["truth", "input", "median", "asf2"]
    before = page.locator("figure:visible span").all_inner_texts()
    page.click("label:text-is('90%')")
    assert page.locator("figure:visible span").all_inner_texts() != before
    assert page.locator(".mask:visible").count() == 0
    page.check("#masks")
    assert page.locator(".mask:visible").count() == 2
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_report_without_a_truth_shows_crops_masks_and_times(cli, tmp_path):
    run = cli("compare", "damaged.png", "-f", "asf2", "--crop", "0,255", "--html", "report.html")
    assert "No truth" in run.stderr
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    given, result, mask = (
        cv2.imdecode(np.frombuffer(base64.b64decode(text), np.uint8), cv2.IMREAD_GRAYSCALE)
        for text in re.findall(r'image/png;base64,([^"]+)', report)
    )
    np.testing.assert_array_equal(given, DAMAGED[128:, :128])
    np.testing.assert_array_equal(result, unspeck.denoise(DAMAGED, "asf2")[128:, :128])
    np.testing.assert_array_equal(mask > 0, given != result)
    assert re.search(r"\d ms<", report)
    assert " dB" not in report


def test_report_of_one_flat_deep_pixel(cli, tmp_path):
    cv2.imwrite(str(tmp_path / "tiny.png"), np.uint16([[900]]))
    run = cli("compare", "tiny.png", "--noise", "bands:0", "-f", "median", "--metrics", "all", "--html", "report.html")
    assert run.returncode == 0
    assert "100.00 dB" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["-f", "irik"], 2, "did you mean 'iric'"),
        (["--densities", "0.1"], 2, "needs a kind of noise"),
        (["--metrics", "ssim"], 2, "needs a truth"),
        (["--crop", "999,0"], 2, "inside the 256x256 picture"),
        (["--reference", "small.png"], 1, "does not match"),
        (["--html", "small.png"], 1, "exists"),
        (["--html", "truth.png", "--overwrite"], 1, "also an input"),
    ],
)
def test_bad_input_gets_one_line(cli, tmp_path, arguments, status, message):
    cv2.imwrite(str(tmp_path / "small.png"), photo(8, 8))
    run = cli("compare", "truth.png", *arguments)
    assert (run.returncode, run.stdout, len(run.stderr.splitlines())) == (status, "", 1)
    assert message in run.stderr
