"""The two zero-crossing algorithms for a chest strap.

After Vanegas, Igual and Plaza, "Piezoresistive Breathing Sensing System with 3D Printed Wearable Casing", Journal of
Sensors, 2019: a 0.5 Hz low-pass with 60 dB of attenuation and its delay compensated, a straight line taken off for
long windows, a zero axis midway between the minimum and the median peak, and crossings at least 0.5 s apart.
Algorithm 1 is 30 over the mean time between crossings; algorithm 2 is 30 times their number over the window's length.

Departures:
- The paper does not say where the stop band begins. Here it is 1 Hz.
- The line is fitted to the last minute, where the paper fits it to each one-minute recording.
- Peaks must stand out by a tenth of the window's range. The paper's 0.03 V is about that much of its signal.
- Of crossings closer than 0.5 s the first is kept. Read literally, the paper would drop them all.
- Readings come every 5 s unless `step_s` says otherwise; the paper's come once a window.
- The paper has no breaths or TVvar. They are found as in the sternum paper.
"""

from functools import partial
from typing import Final

import numpy as np
from scipy.signal import detrend, fftconvolve, find_peaks, firwin, kaiserord

from eupnea.engine import STEP_S, Analysis
from eupnea.methods import CROSSING_WINDOW_S, LONGEST_WINDOW_S, SHORTEST_WINDOW_S, MethodError
from eupnea.methods.common import Floats
from eupnea.methods.windows import Measurement, Stretch, find_breaths, read_windows
from eupnea.recordings.recording import Progress, Recording

_RATE_HZ: Final = 50
_PASS_HZ, _STOP_HZ = 0.5, 1.0
_TAPS, _BETA = kaiserord(60, (_STOP_HZ - _PASS_HZ) / (_RATE_HZ / 2))
_LOW_PASS: Final = firwin(_TAPS | 1, (_PASS_HZ + _STOP_HZ) / 2, window=("kaiser", _BETA), fs=_RATE_HZ)
_CLOSEST_CROSSINGS_S: Final = 0.5


def analyze(
    recording: Recording,
    *,
    count: bool,
    window_s: float = CROSSING_WINDOW_S,
    step_s: float = STEP_S,
    tvvar_breaths: int = 5,
    progress: Progress | None = None,
) -> Analysis:
    """Algorithm 2 if `count`, else algorithm 1."""
    if not SHORTEST_WINDOW_S <= window_s <= LONGEST_WINDOW_S:
        raise MethodError(f"the window must be from {SHORTEST_WINDOW_S} to {LONGEST_WINDOW_S} s, not {window_s:g}.")
    return read_windows(
        recording,
        partial(_measure, count=count, window_s=window_s),
        rate_hz=_RATE_HZ,
        history_s=60,
        step_s=step_s,
        tvvar_breaths=tvvar_breaths,
        progress=progress,
    )


analyze_intervals: Final = partial(analyze, count=False)
analyze_counts: Final = partial(analyze, count=True)


def _measure(stretch: Stretch, *, count: bool, window_s: float) -> Measurement:
    padded = np.pad(stretch.signal, len(_LOW_PASS) // 2, mode="reflect", reflect_type="odd")
    signal: Floats = fftconvolve(padded, _LOW_PASS, mode="valid")
    if window_s > (19 if count else 21):
        signal = detrend(signal)
    crossings_s = _crossings_s(signal[-round(window_s * _RATE_HZ) - 1 :])
    if count:
        rr_bpm = 30 * len(crossings_s) / window_s
    else:
        rr_bpm = 30 / float(np.diff(crossings_s).mean()) if len(crossings_s) > 1 else 0.0
    return Measurement(rr_bpm or None, Stretch(stretch.t_s, signal), find_breaths(signal, _RATE_HZ))


def _crossings_s(window: Floats) -> list[float]:
    peaks = find_peaks(window, prominence=np.ptp(window) / 10)[0]
    zero_axis = (window.min() + (np.median(window[peaks]) if len(peaks) else window.max())) / 2
    before, after = window[:-1], window[1:]
    crossed = ((before <= zero_axis) & (zero_axis < after)) | ((before >= zero_axis) & (zero_axis > after))
    kept_s: list[float] = []
    for t_s in (np.flatnonzero(crossed) / _RATE_HZ).tolist():
        if not kept_s or t_s - kept_s[-1] >= _CLOSEST_CROSSINGS_S:
            kept_s.append(t_s)
    return kept_s
