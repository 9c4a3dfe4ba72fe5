"""Damages an image, then scores a detector and three filters on it.

python examples/score_a_filter.py photo.png
"""

import sys

import cv2
import numpy as np

import unspeck
from unspeck import metrics

truth = cv2.imread(sys.argv[1], cv2.IMREAD_GRAYSCALE)
rng = np.random.default_rng(0)
damaged = np.where(rng.random(truth.shape) < 0.1, rng.integers(0, 256, truth.shape, np.uint8), truth)

mask = unspeck.detect(damaged, "find-tree")
misses, false_alarms = metrics.misses(truth, damaged, mask), metrics.false_alarms(truth, damaged, mask)
print(f"find-tree: {misses} misses, {false_alarms} false alarms")

for chain in ("median", "tree", "find-tree,fill-epr"):
    result = unspeck.denoise(damaged, chain)
    psnr, ssim, spoiled = metrics.psnr(truth, result), metrics.ssim(truth, result), metrics.posp(truth, damaged, result)
    print(f"{chain}: {psnr:.2f} dB, SSIM {ssim:.3f}, {spoiled:.1f}% of clean pixels spoiled")
