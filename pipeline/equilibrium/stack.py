"""Windows laid end to end, so that many small ones are read and certified in one pass over the arrays."""

from collections.abc import Callable, Sequence

import numpy as np

from pipeline.equilibrium.window import Window


class Stack:
    """An array over a stack has a row for each period of each window."""

    def __init__(self, windows: Sequence[Window]) -> None:
        self.windows = windows
        lengths = np.array([window.periods for window in windows])
        self.ends = np.cumsum(lengths) - 1
        self.starts = self.ends + 1 - lengths
        self.window = np.repeat(np.arange(len(windows)), lengths)
        offsets = np.array([window.first for window in windows]) - self.starts
        self.period = np.arange(len(self.window)) + offsets[self.window]
        self.span = (
            windows[0].span if len(windows) == 1 else self.period
        )  # picks the rows from a market's array

    def each(self, of: Callable[[Window], np.ndarray]) -> np.ndarray:
        return np.array([of(window) for window in self.windows])

    def previous(self, values: np.ndarray, before: np.ndarray) -> np.ndarray:
        """Each period's predecessor, with `before` ahead of each window's first."""
        shifted = np.empty(values.shape)
        shifted[1:], shifted[self.starts] = values[:-1], before
        return shifted

    def following(self, values: np.ndarray, after: np.ndarray | float) -> np.ndarray:
        """Each period's successor, with `after` behind each window's last."""
        shifted = np.empty(values.shape)
        shifted[:-1], shifted[self.ends] = values[1:], after
        return shifted

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Windows by elements."""
        return np.add.reduceat(values, self.starts, axis=0, dtype=float)

    def at_ends(self, values: np.ndarray) -> np.ndarray:
        """An array of windows by elements, placed in each window's last period."""
        placed = np.zeros((len(self.window), values.shape[-1]))
        placed[self.ends] = values
        return placed

    def ramp_value(self, weight: np.ndarray, ramp_rent: np.ndarray) -> np.ndarray:
        """What the ramps into and out of each period add to the marginal cost of output in it."""
        own = weight[self.span, None]
        return np.asarray(ramp_rent - self.following(ramp_rent * own, 0) / own)
