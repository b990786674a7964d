"""Where in a view the chest does not breathe, and whether there is a chest at all.

A strap is still when it moves by a small share of the usual breath. That is not enough for an accelerometer, whose
breaths can shrink tenfold when the wearer shifts: it must also be down to its own noise, on every axis.
"""

from typing import Final, NamedTuple

import numpy as np

from eupnea.engine.arrays import (
    TINY,
    Flags,
    Floats,
    Lines,
    along,
    filtered,
    low_pass,
    mirrored_spectrum,
    rows_of,
    running_sum,
    totals,
)
from eupnea.engine.counting import SINE_HEIGHT
from eupnea.engine.moments import Moments
from eupnea.engine.observation import CLEAR_QUALITY, Observations
from eupnea.engine.spectrum import HZ, PULSE_HZ, breath_band_hz, noise_density, power_of, recent_lines
from eupnea.engine.timing import APNEA_S, GRID_HZ, STEP_POINTS, VIEW_S, WINDOW_POINTS
from eupnea.engine.usual import FAINTEST_G, Usual
from eupnea.engine.views import Views
from eupnea.engine.waveform import bandwidth_hz, noise_along, scatter

# Stillness is judged over stretches just short of an apnea, and, where noise leaves doubt, just short of an alarm.
SHORT_POINTS: Final = 8 * GRID_HZ
LONG_POINTS: Final = 18 * GRID_HZ
# The most that is left in a pause, as a share of the usual breath's standard deviation.
STILL_SHARE: Final = 0.2
NOISY_STILL_SHARE: Final = 0.7
# Against minutes of steady breathing, a fall of nine tenths is an apnea however the body sways.
UNDOUBTED_SHARE: Final = 0.12
# How far chance lifts the variance of noise over a short and a long stretch.
SHORT_OVER_NOISE: Final = 2.0
LONG_OVER_NOISE: Final = 1.4
# A body that does not breathe still sways: by this much, and by this share of its breath.
SWAY_G: Final = 0.0003
SWAY_SHARE: Final = 0.03
# Sway is allowed for in full only once the usual breath rests on this many steps.
SETTLED_STEPS: Final = 12
# A strap this many breaths away from its usual level has come off or is pulled past its range.
STRAP_LEVEL_BREATHS: Final = 2.5
# Regular strokes above this share of the usual breath are shallow breathing. Sleep scoring draws the line at a tenth.
SHALLOWEST_STRAP: Final = 0.1
SHALLOWEST_ACCELEROMETER: Final = 0.03
# Its breaths shrink with every shift of the body, so there an even chance of a rhythm is enough.
SHALLOW_QUALITY_ACCELEROMETER: Final = 0.5


class Stillness(NamedTuple):
    still: Flags
    """Per view and point."""
    slowing: Flags
    """Per view: the chest has lately moved by less than half a breath."""
    nearly_still: Flags
    """Per view: a new pause could be 10 s old before the next step."""
    off: Flags
    """Per view: the stillness at its end is that of a sensor that is not on a chest."""


def find_stillness(views: Views, seen: Observations, usual: Usual) -> Stillness:
    return _find(views, seen.lines, usual, _clear_strokes(views, seen, usual))


def may_end_in_pause(views: Views, usual: Usual) -> Flags:
    """Needs no count of the breaths, since that can only take stillness away."""
    still = _find(views, recent_lines(views), usual, np.zeros_like(views.missing)).still
    return np.asarray(still[:, -APNEA_S * GRID_HZ :].all(axis=1))


def _find(views: Views, lines: Lines, usual: Usual, clear_strokes: Flags) -> Stillness:
    gain = np.square(low_pass(breath_band_hz(usual.rate_hz)))
    signal = np.cumsum(along(usual.axis, views.change), axis=-1)
    wave = filtered(mirrored_spectrum(signal), gain)
    moments = Moments.of(wave)
    breath = np.square(usual.excursion / SINE_HEIGHT)[:, None]
    sway = np.square(SWAY_G * views.one_g)[:, None] + SWAY_SHARE**2 * breath
    # No pause moves more than this. Most wearers do throughout, and need no closer look.
    most = STILL_SHARE**2 * breath
    if views.is_accelerometer:
        noise = (noise_density(power_of(lines)) * bandwidth_hz(gain))[:, None]
        most = np.clip(6 * (noise + sway), most, NOISY_STILL_SHARE**2 * breath)
    slowing = wave[:, -4 * GRID_HZ :].var(axis=1) < np.maximum(most, 0.5**2 * breath)[:, 0]
    rows = np.flatnonzero((moments.variance(SHORT_POINTS) <= most).any(axis=1) | (usual.steps == 0))

    still, off = np.zeros(wave.shape, bool), np.zeros(len(wave), bool)
    if len(rows):
        unseen = views.missing + LONG_POINTS * (views.shaken | views.unworn | clear_strokes)
        suspect = _Suspect(
            views=rows_of(views, rows),
            usual=rows_of(usual, rows),
            lines=lines[rows],
            gain=gain[rows],
            breath=breath[rows],
            sway=sway[rows],
            wave=rows_of(moments, rows),
            unseen=totals(unseen[rows]),
            ripple=totals(np.square(signal[rows] - wave[rows])),
        )
        still[rows], off[rows] = _accelerometer(suspect) if views.is_accelerometer else _strap(suspect)

    # All but one step of such a pause lies in the view already. A part may vary more than the whole.
    opens = moments.last_variance(APNEA_S * GRID_HZ - STEP_POINTS) < 2 * STILL_SHARE**2 * breath[:, 0]
    if views.is_accelerometer:
        floor = noise_along(usual.axis, lines) * bandwidth_hz(gain) + sway[:, 0]
        opens |= moments.last_variance(LONG_POINTS - STEP_POINTS) < 6 * floor
    return Stillness(still, slowing | still[:, -1], slowing & opens | still[:, -1], off)


class _Suspect(NamedTuple):
    """The views that may hold a pause. `unseen` and `ripple` are `totals`."""

    views: Views
    usual: Usual
    lines: Lines
    gain: Floats
    breath: Floats
    sway: Floats
    wave: Moments
    unseen: Floats
    ripple: Floats

    def is_seen(self, points: int) -> Flags:
        return running_sum(self.unseen, points) < 2 * GRID_HZ

    def is_plain(self, points: int) -> Flags:
        """For each stretch: it was seen, and holds no faster breathing."""
        most_ripple = 0.25**2 * self.breath + 2.5 * self.usual.ripple[:, None]
        return np.asarray(self.is_seen(points) & (running_sum(self.ripple, points) < points * most_ripple))


def _strap(suspect: _Suspect) -> tuple[Flags, Flags]:
    views, usual = suspect.views, suspect.usual
    small = suspect.wave.variance(SHORT_POINTS) < STILL_SHARE**2 * suspect.breath
    still = _covered(suspect.is_plain(SHORT_POINTS) & small, SHORT_POINTS)
    # A converter at its limit has no noise at all.
    railed = ~views.change[:, 0, -STEP_POINTS:].any(axis=1)
    strayed = np.abs(views.level - usual.level)[:, 0] > np.where(railed, 0.75, STRAP_LEVEL_BREATHS) * usual.excursion
    noise = noise_along(usual.axis, suspect.lines) * bandwidth_hz(suspect.gain)
    ripple = running_sum(suspect.ripple, WINDOW_POINTS)[:, -1] / WINDOW_POINTS
    lifeless = (suspect.wave.last_variance(WINDOW_POINTS) <= 3 * noise) & (ripple <= 10 * noise)
    return still, np.where(usual.steps > 0, still[:, -1] & strayed, lifeless)


def _accelerometer(suspect: _Suspect) -> tuple[Flags, Flags]:
    views, usual, breath = suspect.views, suspect.usual, suspect.breath
    # Noise differs by axis, tenfold on a LIS3DH, so each of its own axes is judged against its own.
    axes = np.linalg.eigh(scatter(suspect.lines, 1.0 * (HZ > PULSE_HZ)[None]))[1].transpose(0, 2, 1)
    noise = np.stack([noise_along(axes[:, at], suspect.lines) for at in range(3)], axis=1)[..., None]
    noise *= bandwidth_hz(suspect.gain)[:, None, None]
    noise_in_wave = (np.square(np.einsum("bij,bj->bi", axes, usual.axis))[..., None] * noise).sum(axis=1)
    settled = np.minimum(usual.steps / SETTLED_STEPS, np.where(usual.same_posture, 1, 0.5))[:, None]
    sway = np.maximum(settled, 0.5) ** 2 * suspect.sway

    # Three axes at their noise bound the wave too, and that spares most views the test of each.
    most = 3 * (noise_in_wave + sway)
    short = suspect.wave.variance(SHORT_POINTS) < np.minimum(STILL_SHARE**2 * breath, SHORT_OVER_NOISE * most)
    short &= suspect.is_plain(SHORT_POINTS) & (settled > 0.5)
    variance, plain = suspect.wave.variance(LONG_POINTS), suspect.is_plain(LONG_POINTS)
    long = plain & (variance < np.minimum(NOISY_STILL_SHARE**2 * breath, LONG_OVER_NOISE * most))
    # A long stretch dilutes a last breath at its start, which would date the pause too early.
    long &= suspect.wave.variance(5 * GRID_HZ)[:, : long.shape[1]] < 0.3**2 * breath + 2 * noise_in_wave

    # With no breath remembered, only a sensor quiet enough to show the faintest one can say that there is none.
    faintest = np.square(FAINTEST_G * views.one_g)[:, None]
    flat = suspect.is_seen(LONG_POINTS) & (noise.min(axis=1) < 3**2 * faintest) & (usual.steps == 0)[:, None]

    if len(rows := np.flatnonzero(short.any(axis=1) | (long | flat).any(axis=1))):
        each = _EachAxis(axes[rows] @ views.change[rows], suspect.gain[rows], noise[rows])
        short[rows] &= each.at_noise(SHORT_POINTS, SHORT_OVER_NOISE, sway[rows])
        long[rows] &= each.at_noise(LONG_POINTS, LONG_OVER_NOISE, sway[rows])
        flat[rows] &= each.below(LONG_POINTS, faintest[rows])
    steady = usual.same_posture & (usual.steps > SETTLED_STEPS)
    long |= plain & (variance < UNDOUBTED_SHARE**2 * breath) & steady[:, None]
    still = _covered(short, SHORT_POINTS) | _covered(long, LONG_POINTS)
    taken_off = still[:, -1] & usual.handled & usual.had_pulse & ~usual.has_pulse
    flat = _covered(flat, LONG_POINTS)
    still[flat.all(axis=1) & usual.has_pulse] = True
    return still, taken_off | flat[:, 1 - WINDOW_POINTS :].all(axis=1) & ~usual.has_pulse


class _EachAxis:
    """An accelerometer's three axes, each beside its own noise. The answers are per view and stretch."""

    def __init__(self, change: Floats, gain: Floats, noise: Floats) -> None:
        signal = np.cumsum(change, axis=-1)
        waves = filtered(mirrored_spectrum(signal), gain[:, None])
        self._waves, self._ripple, self._noise = Moments.of(waves), totals(np.square(signal - waves)), noise
        self._noise_over_ripple = (bandwidth_hz(gain) / bandwidth_hz(1 - gain))[:, None, None]

    def at_noise(self, points: int, allowed: float, sway: Floats) -> Flags:
        # A movement nearby inflates the spectrum's floor; the stretch's own ripple does not share that fault.
        local = running_sum(self._ripple, points) * (1.2 * self._noise_over_ripple / points)
        over = self._waves.variance(points) / (np.minimum(self._noise, local) + (sway[:, None] + TINY))
        return np.asarray((over.mean(axis=1) < allowed) & (over.max(axis=1) < 1.7 * allowed))

    def below(self, points: int, faintest: Floats) -> Flags:
        ripple = running_sum(self._ripple.sum(axis=1), points) / points
        quiet = (self._waves.variance(points) < 2 * self._noise + faintest[:, None]).all(axis=1)
        return np.asarray(quiet & (ripple < 6**2 * faintest + 10 * self._noise.sum(axis=1)))


def _clear_strokes(views: Views, seen: Observations, usual: Usual) -> Flags:
    """The middles of strokes that are small, but regular and well over the noise: shallow breathing, not a pause."""
    strokes = seen.strokes
    shallowest = SHALLOWEST_ACCELEROMETER if views.is_accelerometer else SHALLOWEST_STRAP
    least = np.maximum(shallowest * usual.excursion, 7 * seen.noise)
    believed = (seen.quality > (SHALLOW_QUALITY_ACCELEROMETER if views.is_accelerometer else CLEAR_QUALITY)) & (
        seen.rr_bpm < 60 * PULSE_HZ
    )
    clear = believed[strokes.row] & (np.abs(strokes.rise) > least[strokes.row])
    clear &= strokes.end_s - strokes.start_s < 45 / (seen.rr_bpm + TINY)[strokes.row]
    flags = np.zeros(views.missing.shape, bool)
    flags[strokes.row[clear], ((strokes.middle_s[clear] + VIEW_S) * GRID_HZ).astype(np.intp)] = True
    return flags


def _covered(stretches: Flags, points: int) -> Flags:
    """The points that lie in any of the flagged stretches."""
    covered = np.zeros((len(stretches), stretches.shape[1] + points - 1), bool)
    if len(rows := np.flatnonzero(stretches.any(axis=1))):
        covered[rows] = running_sum(totals(np.pad(stretches[rows], ((0, 0), (points - 1, points - 1)))), points) > 0
    return covered
