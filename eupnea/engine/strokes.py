"""Waves as chains of strokes. A stroke is an inspiration or an expiration; which, is decided later."""

from typing import NamedTuple

import numpy as np

from eupnea.engine.arrays import Flags, Floats, Indices
from eupnea.engine.timing import GRID_HZ, VIEW_POINTS, VIEW_S


class Strokes(NamedTuple):
    """An entry per stroke, wave after wave. Times are seconds from the reading time, so negative.

    The first and the last stroke of a wave may be cut short by the ends of the view.
    """

    row: Indices
    start_s: Floats
    middle_s: Floats
    """When it was half done. The steep flank times a breath far better than its flat top."""
    end_s: Floats
    rise: Floats
    margin: Floats
    """Its height over the least that counts."""


def find_strokes(waves: Floats, smallest: Floats) -> Strokes:
    """`smallest` gives, for each point, the height below which a stroke is only a ripple on another."""
    flat = waves.ravel()
    turns = _turning_points(waves, smallest.ravel())
    rows, at = np.divmod(turns, VIEW_POINTS)
    shift, height = _vertices(flat, turns, at)
    turn_s = (at + shift) / GRID_HZ - VIEW_S
    middle_at = _half_way(flat, turns)
    first = np.flatnonzero(rows[1:] == rows[:-1])
    rise = height[first + 1] - height[first]
    return Strokes(
        row=rows[first],
        start_s=turn_s[first],
        middle_s=middle_at[first] / GRID_HZ - VIEW_S,
        end_s=turn_s[first + 1],
        rise=rise,
        margin=np.abs(rise) / smallest.ravel()[(turns[first] + turns[first + 1]) // 2],
    )


def _turning_points(waves: Floats, smallest: Floats) -> Indices:
    """Flat indices of the peaks and valleys that are left when the ripples are taken out, smallest first."""
    rising = waves[:, 1:] > waves[:, :-1]
    is_turn = np.ones(waves.shape, bool)
    np.not_equal(rising[:, 1:], rising[:, :-1], out=is_turn[:, 1:-1])
    turns, flat = np.flatnonzero(is_turn), waves.ravel()
    done = []
    while len(turns) > 1:
        # Strokes, with one of no end between waves and on the outside.
        rows = turns // VIEW_POINTS
        height = np.full(len(turns) + 1, np.inf)
        np.abs(np.diff(flat[turns]), out=height[1:-1])
        height[1:-1][rows[1:] != rows[:-1]] = np.inf
        before, own, after = height[:-2], height[1:-1], height[2:]
        ripple = (own < smallest[(turns[1:] + turns[:-1]) // 2]) & (own <= before) & (own < after)
        if not ripple.any():
            break
        # A ripple at the end of a wave loses only its outer turn.
        opens, closes = np.isinf(before), np.isinf(after)
        drop = np.zeros(len(turns), bool)
        drop[:-1] = ripple & (opens | ~closes)
        drop[1:] |= ripple & (closes | ~opens)
        # Most waves are done after a few passes, and a few take dozens.
        had_ripple = np.zeros(len(waves), bool)
        had_ripple[rows[drop]] = True
        goes_on = had_ripple[rows]
        done.append(turns[~goes_on])
        turns = turns[goes_on & ~drop]
    return np.sort(np.concatenate([*done, turns]))


def _vertices(flat: Floats, turns: Indices, at: Indices) -> tuple[Floats, Floats]:
    """The offset and height of the parabola through each turn and its neighbours."""
    inside = (at > 0) & (at < VIEW_POINTS - 1)
    before, height, after = flat[turns - inside], flat[turns], flat[turns + inside]
    bend = before - 2 * height + after
    shift = np.clip(np.divide(before - after, 2 * bend, out=np.zeros(len(turns)), where=bend != 0), -0.5, 0.5)
    return shift, height - (before - after) * shift / 4


def _half_way(flat: Floats, turns: Indices) -> Floats:
    """Where in its view the wave is half way from each turn to the next."""
    if len(turns) < 2:
        return np.zeros(0)
    lengths = np.diff(turns)
    half = (flat[turns[:-1]] + flat[turns[1:]]) / 2
    below = np.add.reduceat(flat[turns[0] : turns[-1]] < np.repeat(half, lengths), turns[:-1] - turns[0], dtype=np.intp)
    short = np.where(flat[turns[:-1]] < half, below, lengths - below)
    before = turns[:-1] + np.maximum(short - 1, 0)
    step = flat[before + 1] - flat[before]
    share = np.divide(half - flat[before], step, out=np.zeros(len(step)), where=step != 0)
    return np.asarray(before % VIEW_POINTS + np.clip(share, 0, 1))


def height_at(waves: Floats, row: Indices, t_s: Floats) -> Floats:
    """The waves between their points, by the parabola through the nearest three."""
    position = (t_s + VIEW_S) * GRID_HZ
    at = np.clip(np.rint(position).astype(np.intp), 1, VIEW_POINTS - 2)
    before, height, after, shift = waves[row, at - 1], waves[row, at], waves[row, at + 1], position - at
    return np.asarray(height + shift * (after - before + shift * (before - 2 * height + after)) / 2)


def latest_s(strokes: Strokes, chosen: Flags, waves: int) -> Floats:
    """For each wave, the middle of its last chosen stroke, or else the start of the view."""
    latest = np.full(waves, -float(VIEW_S))
    np.maximum.at(latest, strokes.row[chosen], strokes.middle_s[chosen])
    return latest
