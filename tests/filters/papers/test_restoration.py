"""What the papers' filters do for a photograph."""

import av
import numpy as np
import pytest
from skimage import data

import unspeck
from tests.scenes import pan, photo, psnr, randomised, salted

# (damage, density, dB): each floor is about half a dB under what the filter gives.
FLOORS = {
    "median": (salted, 0.1, 28.6),
    "atm": (salted, 0.1, 28.5),
    "cwm": (salted, 0.1, 29.8),
    "tsm": (salted, 0.1, 30.5),
    "smf": (salted, 0.1, 26.9),
    "pwmad": (salted, 0.1, 29.8),
    "amad": (salted, 0.1, 30.9),
    "amf": (salted, 0.3, 28.7),
    "psm": (salted, 0.3, 24.0),
    "ands": (salted, 0.3, 31.5),
    "ndb": (salted, 0.3, 29.8),
    "bdnd": (salted, 0.7, 23.8),
    "iric": (salted, 0.7, 22.5),
    "idpsm": (salted, 0.7, 24.2),
    "reir": (salted, 0.7, 24.2),
    "asf1": (salted, 0.9, 21.7),
    "asf2": (salted, 0.9, 22.1),
    "iasf": (salted, 0.9, 21.7),
    "aw-pwmad": (randomised, 0.1, 30.4),
    "alt-mad": (randomised, 0.1, 29.2),
    "tree": (randomised, 0.1, 30.4),
    "pws-epr": (randomised, 0.4, 24.9),
    "fuzzy-nlm": (randomised, 0.4, 24.6),
}


@pytest.mark.parametrize("name", FLOORS)
def test_restores_a_photograph_equally_well_at_both_depths(name):
    damage, density, floor = FLOORS[name]
    truth, damaged = photo(), damage(photo(), density)
    assert psnr(truth, unspeck.denoise(damaged, name)) > floor
    deep = unspeck.denoise(damaged.astype(np.uint16) * 257, name)
    assert psnr(truth, deep / 257) > floor


@pytest.mark.parametrize("name", ["reir", "iric", "iasf", "alt-mad"])
def test_multi_channel_form_filters_each_channel_alone(name):
    damaged = salted(data.astronaut()[100:164, 200:290], 0.2)
    channels = [unspeck.denoise(damaged[..., index], name) for index in range(3)]
    np.testing.assert_array_equal(unspeck.denoise(damaged, name), np.dstack(channels))


@pytest.mark.parametrize(
    ("name", "pair"),
    [
        ("tree=passes=1", "find-tree,fill-edge"),
        ("asf2", "find-levels,fill-nearest"),
        ("ands", "find-ands,fill-adaptive"),
        ("reir", "find-levels,fill-lorentz"),
        ("aw-pwmad", "find-pwmad,fill-adaptive"),
        ("alt-mad", "find-mad,fill-adaptive"),
        ("psm", "find-psm,fill-progressive"),
        ("ndb", "find-levels,fill-ndb"),
        ("pws-epr=iterations=1:slope=1.5:sweeps=40", "find-pws=slope=1.5,fill-epr=sweeps=40"),
    ],
)
def test_filter_is_its_detector_and_its_fill(name, pair):
    damaged = salted(photo(70, 90), 0.1)
    whole, paired = unspeck.denoise(damaged, name), unspeck.denoise(damaged, pair)
    # The regularisation starts from another guess when it stands alone.
    assert psnr(whole, paired) > 45 if name.startswith("pws") else np.array_equal(whole, paired)


def filtered_luma_row(values, pixel_format, chain, color_range=0):
    """Filters a mid-gray frame with `values` spaced along one row, and tells which of them went."""
    frame = av.VideoFrame(64, 8, pixel_format)
    frame.color_range = color_range
    bits = frame.format.components[0].bits

    def planes_of(video):
        return [np.frombuffer(p, np.uint8 if bits == 8 else np.uint16).reshape(p.height, -1) for p in video.planes]

    for plane in planes_of(frame):
        plane[:] = 1 << (bits - 1)
        plane[2, 2 : 2 + 4 * len(values) : 4] = values
    (result,) = unspeck.denoise_stream([frame], chain)
    return [(plane[2, 2 : 2 + 4 * len(values) : 4] != values).tolist() for plane in planes_of(result)[:2]]


@pytest.mark.parametrize("name", ["iric", "asf1", "asf2"])
@pytest.mark.parametrize(("pixel_format", "bits"), [("yuv444p", 8), ("yuv444p10le", 10), ("yuv444p16le", 16)])
def test_black_and_white_of_limited_luma_count_as_impulses(name, pixel_format, bits):
    values = [0, (1 << bits) - 1, *(level << (bits - 8) for level in (16, 235, 15, 236))]
    extremes_only = [True, True, False, False, False, False]
    assert filtered_luma_row(values, pixel_format, name) == [[True] * 4 + [False] * 2, extremes_only]
    assert filtered_luma_row(values, pixel_format, name, color_range=2) == [extremes_only, extremes_only]


def test_given_levels_replace_the_defaults():
    luma, _ = filtered_luma_row([0, 5, 6, 16, 235, 249, 250, 255], "yuv444p", "iric=low=5:high=250")
    assert luma == [True, True, False, False, False, False, True, True]


def test_levels_reach_twelve_bits_in_a_sixteen_bit_word():
    truth = photo().astype(np.uint16) * 16
    assert psnr(truth, unspeck.denoise(salted(truth, 0.2, high=4095), "asf2=high=4095"), 4095) > 33


@pytest.mark.parametrize("chain", ["iric=low=200:high=100", "asf2=high=0", "fuzzy-nlm=t1=50", "cwm=weight=2"])
def test_contradictory_options_are_refused(chain):
    with pytest.raises(unspeck.UsageError, match="must be"):
        unspeck.denoise(photo(8, 8), chain)


def test_fill_leaves_unflagged_black_alone():
    image = np.zeros((9, 9), np.uint8)
    image[4, 4] = 255
    result = unspeck.denoise(image, "find-laplacian,fill-nearest")
    assert result[4, 4] <= 1
    assert np.count_nonzero(result) <= 1


@pytest.mark.parametrize(
    ("area", "level", "floor"),
    [
        pytest.param(np.s_[10::23, :], 0, 36.5, id="drop lines"),
        pytest.param(np.s_[:, 7::19], 255, 35, id="strip lines"),
        pytest.param(np.s_[120:124, :], 0, 38, id="band"),
        pytest.param(np.s_[150:162, 170:184], 255, 45, id="blotch"),
    ],
)
def test_ndb_repairs_lines_bands_and_blotches(area, level, floor):
    truth, damaged = photo(), photo()
    damaged[area] = level
    result = unspeck.denoise(damaged, "ndb")
    assert not (result == level).any()
    assert psnr(truth, result) > floor
    assert psnr(truth, unspeck.denoise(salted(damaged, 0.2), "ndb")) > 30


def test_mc_median_after_ndb_takes_the_gray_blotches_that_it_cannot_see():
    truth = pan(7)
    damaged = [salted(frame, 0.1, seed) for seed, frame in enumerate(truth)]
    for seq, frame in enumerate(damaged):
        frame[20 + 15 * seq :, 30 + 20 * seq :][:9, :9] = 240
    alone, chained = (list(unspeck.denoise_stream(damaged, chain)) for chain in ("ndb", "ndb,mc-median"))
    assert psnr(truth[1:-1], chained[1:-1]) > psnr(truth[1:-1], alone[1:-1]) + 3


def test_pws_epr_stops_early_on_light_noise_and_late_on_heavy():
    light, heavy = (salted(randomised(photo(), share, 1), share) for share in (0.01, 0.35))
    np.testing.assert_array_equal(
        unspeck.denoise(light, "pws-epr=iterations=16"), unspeck.denoise(light, "pws-epr=iterations=5")
    )
    assert (
        psnr(photo(), unspeck.denoise(heavy, "pws-epr"))
        > psnr(photo(), unspeck.denoise(heavy, "pws-epr=iterations=5")) + 1
    )
