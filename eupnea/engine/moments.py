"""How much a wave varies over each stretch, for stretches of any length from one pass over it."""

from typing import Final, NamedTuple

import numpy as np

from eupnea.engine.arrays import Floats, running_sum, totals

# A held chest sinks slowly and a strap creeps, so a steady slope counts for only this share of its variance.
SLOPE_WEIGHT: Final = 0.1


class Moments(NamedTuple):
    """`totals` along the last axis."""

    plain: Floats
    by_time: Floats
    squared: Floats

    @classmethod
    def of(cls, waves: Floats) -> "Moments":
        return cls(totals(waves), totals(waves * np.arange(float(waves.shape[-1]))), totals(np.square(waves)))

    def variance(self, points: int) -> Floats:
        """Of each stretch, with most of its slope taken out."""
        total, tilt, variance = (running_sum(of_totals, points) for of_totals in self)
        tilt -= total * (np.arange(total.shape[-1]) + (points - 1) / 2)
        tilt *= tilt
        tilt *= 12 * (1 - SLOPE_WEIGHT) / (points**2 - 1)
        total *= total
        total += tilt
        total /= points
        variance -= total
        variance /= points
        return variance

    def last_variance(self, points: int) -> Floats:
        return Moments.of(np.diff(self.plain[..., -points - 1 :])).variance(points)[..., 0]
