"""The network of `best`, in torch."""

import torch
from torch import nn
from torch.nn import functional

from unspeck.filters._learned.inference import CONDEMNED

FACTS = 8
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
        self.head = nn.Sequential(_convolution(6 * 4 + FACTS, FINE), Residual(FINE))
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
        """From the input, its repair and two neighbours, in 8-bit units: a belief in the input, and an estimate."""
        given, repaired, before, after = functional.pixel_unshuffle(planes, 2).split(4, dim=1)
        smooth = functional.avg_pool2d(repaired.mean(1, keepdim=True), 3, 1, 1, count_include_pad=False)
        change = given - repaired
        changed = change.abs().clamp(max=1) + (change - CONDEMNED / 2).clamp(0, 1.5)
        differences = torch.cat([repaired - smooth, before - repaired, after - repaired], 1) / 12
        everywhere = facts[:, :, None, None].expand(-1, -1, *repaired.shape[2:])
        features = torch.cat([differences, (change / 24).clamp(-3, 3), changed, repaired / 128 - 1, everywhere], 1)
        with torch.autocast("cpu", torch.bfloat16, enabled=self.training):
            fine = self.head(features.contiguous(memory_format=torch.channels_last) if self.training else features)
            score, correction = self.last(self.tail(fine + self.detour(fine))).float().split(4, dim=1)
        belief = torch.sigmoid(4 * score + 1.5 - 5.5 * changed)
        return functional.pixel_shuffle(torch.cat([belief, repaired + 12 * correction], 1), 2)
