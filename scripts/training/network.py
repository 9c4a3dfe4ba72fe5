"""The network of `best`, in torch."""

import torch
from torch import nn
from torch.nn import functional

from unspeck.filters._learned.inference import DOUBTED

PLANES, FACTS = 7, 9
FINE, COARSE = 32, 64


def _convolution(inputs: int, outputs: int) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, 3, padding=1)


class Residual(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first, self.second = _convolution(channels, channels), _convolution(channels, channels)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        return features + self.second(self.first(features).relu())


class Restorer(nn.Module):
    """Works on 2×2 cells of samples, with a detour at half that resolution for reach."""

    def __init__(self) -> None:
        super().__init__()
        self.first, self.facts = _convolution(8 * 4, FINE), nn.Linear(FACTS, FINE, bias=False)
        self.head = Residual(FINE)
        self.detour = nn.Sequential(
            nn.Conv2d(FINE, COARSE, 2, stride=2),
            Residual(COARSE),
            Residual(COARSE),
            nn.Conv2d(COARSE, FINE, 1),
            nn.Upsample(scale_factor=2),
        )
        self.tail = Residual(FINE)
        self.last = _convolution(FINE, 2 * 4)
        nn.init.zeros_(self.last.weight)
        nn.init.zeros_(self.last.bias)

    def forward(self, planes: torch.Tensor, facts: torch.Tensor) -> torch.Tensor:
        """From a `Case`'s planes, in 8-bit units, and doubts: a belief in each input sample, and the restored plane."""
        given, repaired, before, after, doubt, other_doubts = functional.pixel_unshuffle(planes, 2).split(
            [4, 4, 4, 4, 4, 8], dim=1
        )
        smooth = functional.avg_pool2d(repaired.mean(1, keepdim=True), 3, 1, 1, count_include_pad=False)
        differences = torch.cat([repaired - smooth, before - repaired, after - repaired], 1) / 12
        change, doubt = ((given - repaired) / 24).clamp(-3, 3), doubt / DOUBTED
        features = torch.cat([differences, change, doubt, repaired / 128 - 1, other_doubts / DOUBTED], 1)
        with torch.autocast("cpu", torch.bfloat16, enabled=self.training):
            first = self.first(features.contiguous(memory_format=torch.channels_last) if self.training else features)
            fine = self.head(first + self.facts(facts)[:, :, None, None])
            score, correction = self.last(self.tail(fine + self.detour(fine))).float().split(4, dim=1)
        belief, estimate = torch.sigmoid(4 * score + 1.5 - 5.5 * doubt), repaired + 12 * correction
        return functional.pixel_shuffle(torch.cat([belief, estimate + belief * (given - estimate)], 1), 2)
