"""The strap paper's search for the best window: both crossing algorithms, at every length from 6 to 30 s.

Windows do not overlap, as in the paper, so that each adds new data to a t-test.
"""

from dataclasses import dataclass
from typing import Final

import numpy as np

from eupnea.methods import LONGEST_WINDOW_S, SHORTEST_WINDOW_S, run_method
from eupnea.methods.common import Floats
from eupnea.recordings import Recording
from eupnea.recordings.recording import Progress
from eupnea.validation.references import Truth
from eupnea.validation.statistics import SIGNIFICANCE, TTest, relative_errors_percent, t_test

SWEPT_METHODS: Final = ("crossing-interval", "crossing-count")
_WINDOWS_S: Final = range(SHORTEST_WINDOW_S, LONGEST_WINDOW_S + 1)


@dataclass(frozen=True, slots=True)
class RateTest:
    paced_bpm: float | None
    """None for all the references that are not a metronome."""
    test: TTest


@dataclass(frozen=True, slots=True)
class MethodAtWindow:
    method: str
    n: int
    relative_error_percent: float | None
    sd_percent: float | None
    against_reference: tuple[RateTest, ...]


@dataclass(frozen=True, slots=True)
class Window:
    window_s: int
    methods: tuple[MethodAtWindow, ...]
    between_methods: TTest
    """Paired, on relative errors: positive where the count does better."""


@dataclass(frozen=True, slots=True)
class Sweep:
    windows: tuple[Window, ...]
    best_window_s: int | None
    """The paper's rule: the most tests that find no difference from the reference, then the smallest effects."""
    lowest_error_window_s: int | None


class Sweeper:
    def __init__(self) -> None:
        # For each length, rows of: the paced rate or zero, the true rate, and each method's rate.
        self._rows: dict[int, list[tuple[float | None, ...]]] = {window_s: [] for window_s in _WINDOWS_S}

    def add(self, recording: Recording, truth: Truth, progress: Progress) -> None:
        for done, (window_s, rows) in enumerate(self._rows.items()):
            progress(done / len(self._rows))
            analyses = [run_method(name, recording, window_s=window_s, step_s=window_s) for name in SWEPT_METHODS]
            for readings in zip(*(analysis.readings for analysis in analyses), strict=True):
                if (true_bpm := truth.rate_bpm(readings[0].t_s, window_s)) > 0:
                    rows.append((truth.paced_bpm or 0, true_bpm, *(reading.rr_bpm for reading in readings)))

    def result(self) -> Sweep:
        windows = tuple(_window(length_s, np.array(rows, dtype=np.float64)) for length_s, rows in self._rows.items())
        merits = {window.window_s: merit for window in windows if (merit := _merit(window))}
        errors = {
            window.window_s: sum(method.relative_error_percent or 0 for method in window.methods)
            for window in windows
            if all(method.n for method in window.methods)
        }
        best_s = max(merits, key=merits.__getitem__, default=None)
        return Sweep(windows, best_s, min(errors, key=errors.__getitem__, default=None))


def _window(window_s: int, rows: Floats) -> Window:
    paced_bpm, true_bpm, *rates_bpm = rows.reshape(-1, 2 + len(SWEPT_METHODS)).T
    errors = [relative_errors_percent(rate_bpm, true_bpm) for rate_bpm in rates_bpm]
    methods = []
    for name, rate_bpm, error in zip(SWEPT_METHODS, rates_bpm, errors, strict=True):
        shown = error[np.isfinite(error)]
        tests = (
            RateTest(pace or None, t_test((rate_bpm - true_bpm)[paced_bpm == pace])) for pace in np.unique(paced_bpm)
        )
        mean, sd = float(shown.mean()) if len(shown) else None, float(shown.std(ddof=1)) if len(shown) > 1 else None
        methods.append(MethodAtWindow(name, len(shown), mean, sd, tuple(tests)))
    return Window(window_s, tuple(methods), t_test(errors[0] - errors[1]))


def _merit(window: Window) -> tuple[int, float] | None:
    tests = [each.test for method in window.methods for each in method.against_reference if each.test.p is not None]
    if not tests:
        return None
    unbiased = sum((test.p or 0) > SIGNIFICANCE for test in tests)
    return unbiased, -float(np.mean([abs(test.cohens_d or 0) for test in tests]))
