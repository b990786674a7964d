"""Operations along the last axis, on many views at once. No row affects another."""

from typing import Any, Final, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from eupnea.engine.timing import GRID_HZ, VIEW_POINTS

Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
Lines = NDArray[np.complex128]
# Start and end, in seconds from the reading time, so negative. One that still goes on ends at zero.
Span = tuple[float, float]
_Columns = TypeVar("_Columns", bound=NamedTuple)

# Keeps a ratio finite when a signal is perfectly flat.
TINY: Final = 1e-60
MIRRORED_HZ: Final = np.fft.rfftfreq(2 * VIEW_POINTS, 1 / GRID_HZ)


def mirrored_spectrum(signal: Floats) -> Lines:
    """The spectrum of a view followed by its reflection, so that filtering meets no jump at either end."""
    return np.fft.rfft(np.concatenate([signal, signal[..., ::-1]], axis=-1))


def filtered(spectrum: Lines, gain: Floats) -> Floats:
    return np.fft.irfft(spectrum * gain)[..., :VIEW_POINTS]


def low_pass(cutoff_hz: Floats) -> Floats:
    """For each cutoff, the gain of a second-order Butterworth filter run both ways."""
    return np.asarray(1 / (1 + np.square(np.square(MIRRORED_HZ / cutoff_hz[:, None]))))


def totals(values: Floats | Flags) -> Floats:
    """The sum of all that comes before each point, and then of all."""
    found = np.empty((*values.shape[:-1], values.shape[-1] + 1))
    found[..., 0] = 0
    np.cumsum(values, axis=-1, dtype=np.float64, out=found[..., 1:])
    return found


def running_sum(of_totals: Floats, points: int) -> Floats:
    """The sum of each full stretch of `points`, from `totals`."""
    return of_totals[..., points:] - of_totals[..., :-points]


def centred_mean(values: Floats | Flags, reach: int) -> Floats:
    """The mean within `reach` points to either side, mirrored at the ends. No value may be negative."""
    padded = np.concatenate(
        [values[..., :reach][..., ::-1], values, values[..., : -reach - 1 : -1]], axis=-1, dtype=np.float64
    )
    sums = running_sum(totals(padded), 2 * reach + 1)
    sums /= 2 * reach + 1
    return sums


def rows_of(columns: _Columns, rows: Indices) -> _Columns:
    return columns._make(column[rows] for column in columns)


def squared_length(vectors: Floats) -> Floats:
    """Summed over the channels, which are the middle axis."""
    return np.asarray(np.einsum("bct,bct->bt", vectors, vectors))


def along(axis: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("bc,bct->bt", axis, vectors))


def quantile(values: Floats, where: Flags, share: float) -> Floats:
    """A quantile of the chosen values, without interpolation; zero where none is chosen."""
    count = where.sum(axis=-1, keepdims=True)
    ordered = np.sort(np.where(where, values, np.inf), axis=-1)
    rank = (share * np.maximum(count - 1, 0) + 0.5).astype(np.intp)
    return np.where(count > 0, np.take_along_axis(ordered, rank, axis=-1), 0.0)[..., 0]


def principal_axis(matrices: Floats) -> Floats:
    """The unit eigenvector of each matrix's largest eigenvalue, by repeated squaring. Its sign means nothing."""
    for _ in range(6):
        matrices = matrices / (np.trace(matrices, axis1=1, axis2=2) + TINY)[:, None, None]
        matrices = matrices @ matrices
    longest = np.square(matrices).sum(axis=1).argmax(axis=1)
    axis = matrices[np.arange(len(matrices)), :, longest] + TINY
    return np.asarray(axis / np.linalg.norm(axis, axis=1, keepdims=True))


def spans(flags: Flags) -> list[list[Span]]:
    """For each view, the stretches that are flagged."""
    found: list[list[Span]] = [[] for _ in flags]
    if flags.any():
        rows, edges = np.nonzero(np.diff(flags, prepend=False, append=False))
        edges_s = ((edges - VIEW_POINTS) / GRID_HZ).tolist()
        for row, start_s, end_s in zip(rows[::2].tolist(), edges_s[::2], edges_s[1::2], strict=True):
            found[row].append((start_s, end_s))
    return found


def flagged(flags: Flags, row: Indices, t_s: Floats) -> Flags:
    return flags[row, (t_s * GRID_HZ + VIEW_POINTS).astype(np.intp)]


def widened(flags: Flags, reach: int) -> Flags:
    """True within `reach` points of a flag."""
    return centred_mean(flags, reach) > 0 if flags.any() else flags
