"""What a filter is: a dataclass whose fields are its options, with a docstring whose first line is its summary."""

import dataclasses
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from unspeck.filters._picture import Picture, Plane, Scale


@dataclass(frozen=True)
class Option:
    """The meaning and the allowed values of one field of a stage."""

    help: str
    least: float | None = None
    most: float | None = None
    choices: tuple[Any, ...] = ()


def option(
    default: Any, help: str, least: float | None = None, most: float | None = None, *, choices: tuple[Any, ...] = ()
) -> Any:
    """Declare a field that users can set in a filter string. Its type is int, float, bool, str or DefectMap."""
    return dataclasses.field(default=default, metadata={"option": Option(help, least, most, choices)})


@dataclass
class Stage:
    """One link of a chain, for one stream. Every picture that it sees has the same geometry.

    The planes and masks that it receives are canvases with mirrored margins; it may return any arrays.
    """

    suits: ClassVar[str]
    """The damage that it is for."""
    source: ClassVar[str] = "unspeck"
    """The author and title of the method."""
    cheaper_modes: ClassVar[int] = 0
    """The highest `economy` that it heeds."""

    economy = 0
    """Set by the chain: 0 is full quality, and each step up saves time."""

    @property
    def lookahead(self) -> int:
        """The most pictures that it holds back."""
        return 0

    @property
    def memory(self) -> int:
        """How many earlier pictures it needs to see before its output is as good as in mid-stream."""
        return 0

    def push(self, picture: Picture) -> list[Picture]:
        """Take the next picture and return those that are finished."""
        raise NotImplementedError

    def flush(self) -> list[Picture]:
        """Return the pictures still held back at the end of the stream."""
        return []


class PlaneFilter(Stage):
    """A stage that treats each plane of each picture alone."""

    def filter(self, plane: Plane, scale: Scale) -> Plane:
        raise NotImplementedError

    def push(self, picture: Picture) -> list[Picture]:
        planes = tuple(self.filter(plane, picture.scale(index)) for index, plane in enumerate(picture.planes))
        return [replace(picture, planes=planes)]


class Detector(Stage):
    """A stage that flags damage for a later fill, adding to what earlier detectors flagged."""

    def detect(self, plane: Plane, scale: Scale) -> Plane:
        raise NotImplementedError

    def detect_all(self, picture: Picture) -> tuple[Plane, ...]:
        return tuple(self.detect(plane, picture.scale(index)) for index, plane in enumerate(picture.planes))

    def push(self, picture: Picture) -> list[Picture]:
        masks = self.detect_all(picture)
        if picture.masks:
            masks = tuple(new | old for new, old in zip(masks, picture.masks, strict=True))
        return [replace(picture, masks=masks)]


class Fill(Stage):
    """A stage that replaces the flagged samples, and no others."""

    def fill(self, plane: Plane, mask: Plane, scale: Scale) -> Plane:
        raise NotImplementedError

    def push(self, picture: Picture) -> list[Picture]:
        pairs = enumerate(zip(picture.planes, picture.masks or (), strict=True))
        planes = tuple(self.fill(plane, mask, picture.scale(index)) for index, (plane, mask) in pairs)
        return [replace(picture, planes=planes, masks=None)]
