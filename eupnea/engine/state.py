"""All that a monitor remembers, as plain values. Only the release that wrote a state may restore it."""

from collections import deque

import msgspec
import numpy as np

from eupnea.engine.arrays import Floats
from eupnea.engine.grid import Samples
from eupnea.engine.monitor import Monitor
from eupnea.engine.results import Breath
from eupnea.sensors import Sensor


class MonitorState(msgspec.Struct, array_like=True):
    sensor: Sensor
    tvvar_breaths: int
    queue: list[tuple[bytes, bytes, bytes | None]]
    newest_s: float
    step: int
    points: bytes
    summaries: bytes
    nearly_still: bool
    breaths: list[tuple[float, float]]
    sightings: list[tuple[float, float, float, float]]
    story_times_s: dict[str, float]


def state_of(monitor: Monitor) -> MonitorState:
    story = monitor._story
    return MonitorState(
        sensor=monitor.sensor,
        tvvar_breaths=monitor.tvvar_breaths,
        queue=[
            (_packed(t_s), _packed(values), None if unworn is None else unworn.tobytes())
            for t_s, values, unworn in monitor._queue
        ],
        newest_s=monitor._newest_s,
        step=monitor._step,
        points=_packed(monitor._points),
        summaries=_packed(monitor._summaries),
        nearly_still=monitor._nearly_still,
        breaths=[(breath.t_s, breath.depth) for breath in story._breaths],
        sightings=list(story._sightings),
        story_times_s={name: value for name, value in vars(story).items() if isinstance(value, float)},
    )


def restored(state: MonitorState) -> Monitor:
    monitor = Monitor(state.sensor, tvvar_breaths=state.tvvar_breaths)
    monitor._queue = [
        Samples(
            _unpacked(t_s, -1),
            _unpacked(values, -1, monitor._channels),
            None if unworn is None else np.frombuffer(unworn, bool),
        )
        for t_s, values, unworn in state.queue
    ]
    monitor._newest_s, monitor._step, monitor._nearly_still = state.newest_s, state.step, state.nearly_still
    monitor._points = _unpacked(state.points, *monitor._points.shape)
    monitor._summaries = _unpacked(state.summaries, *monitor._summaries.shape)
    story = monitor._story
    story._breaths = deque(Breath(*breath) for breath in state.breaths)
    story._sightings = deque(state.sightings)
    vars(story).update(state.story_times_s)
    return monitor


def _packed(array: Floats) -> bytes:
    return array.astype("<f8", copy=False).tobytes()


def _unpacked(packed: bytes, *shape: int) -> Floats:
    return np.frombuffer(packed, "<f8").reshape(shape)
