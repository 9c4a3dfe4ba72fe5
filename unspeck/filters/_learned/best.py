"""The preset."""

from dataclasses import dataclass

from unspeck.filters._blind.dirt import Dirt
from unspeck.filters._blind.presets import Auto
from unspeck.filters._blind.scratches import Scratches
from unspeck.filters._learned.refine import Refine, WitnessedImpulses
from unspeck.filters._stage import Stage


@dataclass
class Best(Auto):
    """`auto` and a wary `film`, refined by a small network that sees the frames on both sides; slow."""

    suits = "files and stills, where quality counts for more than speed"

    def expand(self) -> list[Stage]:
        impulses, (_, *others) = WitnessedImpulses(self.strength), super().expand()
        film = (Dirt(self.strength, wary=True), Scratches(self.strength, wary=True))
        return [impulses, *others, *film, Refine(impulses.testimonies)]
