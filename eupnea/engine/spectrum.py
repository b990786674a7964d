"""Which rates a view's spectrum speaks for.

The strongest line is often not the breath: it may be sway, a stride, the pulse, or the breath's own harmonic. So each
possible rate gets several kinds of evidence, which a small network weighs.
"""

from typing import Final, NamedTuple

import numpy as np

from eupnea.engine.arrays import TINY, Flags, Floats, Lines, centred_mean, quantile, squared_length
from eupnea.engine.timing import GRID_HZ, WINDOW_POINTS
from eupnea.engine.views import Views

RATES_HZ: Final = np.geomspace(2.8, 88, 44) / 60
# From here up a rhythm may be a stride, and from here up a pulse.
STRIDE_HZ: Final = 33 / 60
PULSE_HZ: Final = 42 / 60

_RECENT_POINTS: Final = 170
_FFT_POINTS: Final = 256
HZ: Final = np.fft.rfftfreq(_FFT_POINTS, 1 / GRID_HZ)
_FINE_HZ: Final = np.fft.rfftfreq(2 * _FFT_POINTS, 1 / GRID_HZ)


def bells(hz: Floats, centres_hz: Floats, share: float) -> Floats:
    """For each centre, a bell over `hz` whose width is that share of it, or else what the spectrum can resolve."""
    return np.asarray(
        np.exp(-0.5 * np.square((hz - centres_hz[:, None]) / np.hypot(share * centres_hz[:, None], 0.4 * hz[1])))
    )


def _means(centres_hz: Floats, share: float) -> Floats:
    weights = bells(HZ, np.minimum(centres_hz, HZ[-1]), share)
    return np.asarray((weights / weights.sum(axis=1, keepdims=True)).T)


def _change_power(hz: Floats) -> Floats:
    """What taking differences does to the power at each frequency."""
    return np.asarray(np.square(2 * np.sin(np.pi * np.maximum(hz, HZ[1]) / GRID_HZ)))


def _autocorrelation(hz: Floats) -> tuple[Floats, Floats]:
    """Power times these gives, for what lies near each rate, its covariance one period apart and its variance."""
    near = 1 / (1 + (hz[:, None] / (3 * RATES_HZ)) ** 4) / (1 + (0.5 * RATES_HZ / (hz[:, None] + 1e-3)) ** 4)
    return near * np.cos(2 * np.pi * hz[:, None] / RATES_HZ), near


# Breaths vary by about a tenth from one to the next, which smears a rhythm over that much of the spectrum.
_SMEAR: Final = 0.08
_AT_RATE: Final = _means(RATES_HZ, _SMEAR)
_AROUND_RATE: Final = _means(RATES_HZ, 0.45)
_AT_MULTIPLES: Final = np.stack([_means(RATES_HZ * multiple, _SMEAR) for multiple in (1 / 3, 1 / 2, 2, 3)])
_ONE_PERIOD, _NO_LAG = _autocorrelation(HZ)
_FINE_AT_RATE: Final = bells(_FINE_HZ, RATES_HZ, _SMEAR).T
_FINE_ONE_PERIOD, _FINE_NO_LAG = _autocorrelation(_FINE_HZ)
# Of white noise after the grid, aliases included.
_WHITE_POWER: Final = _change_power(HZ) * (2 + np.cos(2 * np.pi * HZ / GRID_HZ)) / 3


class Spectra(NamedTuple):
    lines: Lines
    """Of the recent change, per channel; squared, they are variance per hertz."""
    evidence: dict[str, Floats]
    """Each kind is indexed by view and rate, or broadcasts to that."""
    stride: Flags
    """Rates that cannot be told from the wearer's gait."""


def _levelled(views: Views) -> Floats:
    """Loud seconds are turned down, so that one lurch does not outweigh many quiet breaths."""
    energy = centred_mean(squared_length(views.calmed), 2 * GRID_HZ)
    ordinary = quantile(energy[:, -WINDOW_POINTS:], ~views.missing[:, -WINDOW_POINTS:], 0.6)[:, None]
    return np.asarray(views.calmed * np.sqrt(np.minimum(1, 2 * ordinary / (energy + TINY)))[:, None])


def recent_lines(views: Views) -> Lines:
    """`Spectra.lines` alone."""
    return _lines(_levelled(views)[..., -_RECENT_POINTS:], _FFT_POINTS)


def examine(views: Views) -> Spectra:
    present, levelled = ~views.missing[:, -WINDOW_POINTS:], _levelled(views)
    lines = _lines(levelled[..., -_RECENT_POINTS:], _FFT_POINTS)
    power = power_of(lines)
    unlevelled = power_of(_lines(views.calmed[..., -_RECENT_POINTS:], _FFT_POINTS))
    minute = power_of(_lines(levelled, 2 * _FFT_POINTS)) / _change_power(_FINE_HZ)

    at_rate, minute_at_rate = power @ _AT_RATE + TINY, minute @ _FINE_AT_RATE
    density = at_rate / _change_power(RATES_HZ)
    variance = density * np.hypot(2.5 * _SMEAR * RATES_HZ, HZ[1])
    third, half, double, triple = np.log(power @ _AT_MULTIPLES / at_rate.max(axis=1, keepdims=True) + 0.003)
    vibration = quantile(views.vibration[:, -WINDOW_POINTS:], present, 0.7)[:, None]
    is_accelerometer = np.full((1, 1), float(views.is_accelerometer))
    evidence = {
        "rate": np.log(RATES_HZ),
        "speed": _share_of_best(at_rate),
        "size": _share_of_best(variance),
        "unlevelled_speed": _share_of_best(unlevelled @ _AT_RATE),
        "minute_size": _share_of_best(minute_at_rate),
        "minute_speed": _share_of_best(minute_at_rate * RATES_HZ),
        "at_a_third": third,
        "at_half": half,
        "at_double": double,
        "at_triple": triple,
        "sharpness": np.log(at_rate / (power @ _AROUND_RATE + TINY) + 0.1),
        "repeats": power @ _ONE_PERIOD / (power @ _NO_LAG + TINY),
        "minute_repeats": minute @ _FINE_ONE_PERIOD / (minute @ _FINE_NO_LAG + TINY),
        "over_noise": np.log(np.clip(density / (noise_density(power)[:, None] + TINY), 1, 100)),
        "is_accelerometer": is_accelerometer,
        "tilt": is_accelerometer * np.log(np.clip(variance / np.square(0.01 * views.one_g[:, None]), 1e-3, 1e3)),
        "under_vibration": is_accelerometer * np.log(np.clip(vibration / variance, 1, 1e3)),
        "sideways": np.log1p(views.sideways[:, None] / 0.02),
    }
    return Spectra(lines, evidence, views.walking[:, None] & (RATES_HZ > STRIDE_HZ))


def power_of(lines: Lines) -> Floats:
    """Summed over the channels."""
    squares = squared_length(lines.view(np.float64))
    return squares[:, ::2] + squares[:, 1::2]


def noise_density(power: Floats) -> Floats:
    """The variance per hertz of the sensor's white noise: the floor between the lines of the fast frequencies."""
    fast = np.sort((power / _WHITE_POWER)[:, HZ > PULSE_HZ], axis=1)
    return np.asarray(fast[:, fast.shape[1] // 3] / -np.log(2 / 3))


def breath_band_hz(rate_hz: Floats) -> Floats:
    """The top of the band in which a chest must be still: the usual rate, and any ordinary one."""
    return np.asarray(np.maximum(1.6 * rate_hz, 0.5))


def variance_above(power: Floats, hz: Floats) -> Floats:
    return np.asarray((power / _change_power(HZ) * (hz[:, None] < HZ)).sum(axis=1) * HZ[1])


def _lines(change: Floats, padded: int) -> Lines:
    points = change.shape[-1]
    taper = np.sin(np.pi * (np.arange(points) + 0.5) / points) ** 0.7
    taper /= np.sqrt(GRID_HZ / 2 * (taper @ taper))
    # The mean change is a steady drift.
    drift = change @ (taper / taper.sum())
    return np.fft.rfft((change - drift[..., None]) * taper, padded)


def _share_of_best(strength: Floats) -> Floats:
    return np.asarray(np.log(strength / (strength.max(axis=1, keepdims=True) + TINY) + 0.003))
