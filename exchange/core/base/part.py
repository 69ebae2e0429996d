"""What each part of the core does for itself: keep its state, roll on an hour, and grow."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from exchange.protocol.base.units import IntArray

Saved = TypeVar("Saved")


@dataclass(frozen=True)
class Growth:
    """Pads arrays with zeros for the zones and paths that a posting added."""

    old_zones: int
    new_zones: int
    old_paths: int
    new_paths: int

    def zones(self, values: IntArray) -> IntArray:
        return np.insert(values, [self.old_zones] * self.new_zones, 0, axis=0)

    def directed_paths(self, values: IntArray) -> IntArray:
        ends = np.repeat([self.old_paths, 2 * self.old_paths], self.new_paths)
        return np.insert(values, ends, 0, axis=0)

    def markets(self, values: IntArray) -> IntArray:
        zones, paths = np.split(values, [self.old_zones])
        return np.concatenate([self.zones(zones), self.directed_paths(paths)])


class Part(Generic[Saved]):
    """A part of the market's state. The market calls its parts in one order, in which each comes
    after those that it reads.

    A checkpoint holds what `save` returns, and reads it back as the type that `restore` is
    annotated with. So the fields of that type are a stored format, and the names of classes and
    modules are not. A field that is added needs a default, which older checkpoints then get.
    """

    def save(self) -> Saved:
        """All that cannot be worked out again. It changes nothing, and may share arrays."""
        raise NotImplementedError

    def restore(self, saved: Saved) -> None:
        """Called once, on a part that is new."""
        raise NotImplementedError

    def restore_unsaved(self) -> None:
        """Called instead where the checkpoint is older than the part. Its market may have grown."""

    def roll(self) -> None:
        """The first hour has closed, and the window has moved on by one."""

    def grow(self, growth: Growth) -> None:
        """The ISO has posted new grids, which may add zones and paths."""
