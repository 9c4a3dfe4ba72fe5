"""The presets."""

from dataclasses import dataclass

from unspeck.filters._bands import in_bands
from unspeck.filters._canvas import blank_like
from unspeck.filters._jit import kernel
from unspeck.filters._picture import Plane, Scale
from unspeck.filters._stage import PlaneFilter
from unspeck.filters._vector import LANES, load, sort, store, where, window3


@kernel
def _switching_median(top: int, bottom: int, plane: Plane, out: Plane, peak: int) -> None:
    for y in range(top, bottom):
        for x in range(0, plane.shape[1], LANES):
            centre = load(plane, y, x)
            store(out, y, x, where((centre == 0) | (centre == peak), sort(window3(plane, y, x))[4], centre))


@dataclass
class Auto(PlaneFilter):
    """Replaces samples at the extremes with the median of their neighbourhood."""

    suits = "salt-and-pepper"

    def filter(self, plane: Plane, scale: Scale) -> Plane:
        out = blank_like(plane)
        in_bands(_switching_median, len(plane), plane, out, scale.peak)
        return out
