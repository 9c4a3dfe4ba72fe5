"""The decision-tree-based denoising method."""

from dataclasses import dataclass

from unspeck.filters._detectors.tree import TreeTest
from unspeck.filters._fills.edge import fill_edge
from unspeck.filters._picture import Plane, Scale
from unspeck.filters._sources import DECISION_TREE
from unspeck.filters._stage import PlaneFilter, option


@dataclass
class Tree(TreeTest, PlaneFilter):
    """Finds impulses with a decision tree over 3x3, and repairs them along the local edge.

    Departures: the modules are asked in turn (isolation in even surroundings, else fringe and similarity together),
    since the printed OR flags much detail. The similarity module's lower bound subtracts its threshold, where the paper
    adds it. Two passes that read their input stand for one pass in place. Directional differences saturate at the peak.
    """

    suits = "random-valued up to 20%"
    source = DECISION_TREE

    passes: int = option(2, "How often to detect and repair.", 1, 8)

    def filter(self, plane: Plane, scale: Scale) -> Plane:
        for _ in range(self.passes):
            plane = fill_edge(plane, self.detect(plane, scale), scale.from_8bit(self.sm_a))
        return plane
