"""The third layer: one wearer's findings, step after step, become readings, breaths and events."""

from collections import deque
from collections.abc import Iterator
from typing import Final

from eupnea.engine.arrays import Span
from eupnea.engine.findings import Finding
from eupnea.engine.patterns import periodic_pattern, slope, steady_pattern
from eupnea.engine.results import Breath, Event, EventKind, Pattern, Reading, Step, Withheld
from eupnea.engine.timing import APNEA_S, LATE_S, STEP_S, STORY_S, VIEW_S, WINDOW_S

# Sleep scoring counts a fall of 30% in excursion, for 10 s, as a hypopnea.
HYPOPNEA_DEPTH: Final = 0.7
# There is no rate to be wrong about in a pause; about this share of those found at rest are real.
PAUSE_QUALITY: Final = 0.9
# With any other reason the sensor says nothing about the chest.
_ON_A_CHEST: Final = (None, Withheld.MOTION, Withheld.POOR_SIGNAL)


class Story:
    """Everything here is forgotten after STORY_S, and is taken from findings, never from earlier steps' results."""

    def __init__(self) -> None:
        self._breaths: deque[Breath] = deque()
        # Each time that a pause was seen: when, its start, its end, and the last stir before it.
        self._sightings: deque[tuple[float, float, float, float]] = deque()
        self._last_peak_s = self._last_trusted_s = self._last_data_s = self._last_warming_s = float("-inf")
        self._stirred_s = 0.0

    @property
    def may_be_in_pause(self) -> bool:
        """As of the last step, the chest has not been seen to move since its last pause."""
        return bool(self._sightings) and self._stirred_s <= self._sightings[-1][2]

    def tell(self, t_s: float, found: Finding, tvvar_breaths: int) -> Step:
        while self._breaths and self._breaths[0].t_s < t_s - STORY_S + WINDOW_S:
            self._breaths.popleft()
        while self._sightings and self._sightings[0][0] <= t_s - STORY_S:
            self._sightings.popleft()
        self._stirred_s = t_s + found.stirred_s
        events = list(self._technical_events(t_s, found))
        if found.withheld not in _ON_A_CHEST:
            if found.withheld is Withheld.WARMING_UP:
                self._last_warming_s = t_s
            reading = Reading(t_s, withheld=found.withheld, posture=found.posture, activity=found.activity)
            return Step(reading, (), tuple(events))

        pauses = [(t_s + start_s, t_s + end_s) for start_s, end_s in found.still if end_s - start_s >= APNEA_S]
        for start_s, end_s in pauses:
            if end_s >= t_s - STEP_S:
                self._sightings.append((t_s, start_s, end_s, min(start_s, t_s + found.stirred_s + 2)))
                if end_s < t_s:
                    events.append(_event(EventKind.APNEA, start_s, end_s))
        # Around a pause the rate is often in doubt while the breaths themselves are plain.
        beside_pause = bool(pauses) and pauses[-1][1] > t_s - WINDOW_S and found.withheld is not Withheld.MOTION
        breaths = self._new_breaths(t_s, found) if found.withheld is None or beside_pause else ()
        if breaths:
            events += self._hypopnea(len(breaths))
        reading = self._reading(t_s, found, tvvar_breaths)
        if reading.pause_s:
            events.append(_event(EventKind.APNEA, t_s - min(reading.pause_s, VIEW_S), t_s))
        return Step(reading, breaths, tuple(events))

    def pause_s(self, t_s: float, found: Finding) -> float:
        if found.withheld not in _ON_A_CHEST:
            return 0.0
        is_still = bool(found.still) and found.still[-1][1] == 0
        start_s = t_s + found.still[-1][0] if is_still else t_s
        if self._sightings and (is_still or found.withheld is Withheld.POOR_SIGNAL):
            # Sway can hide a pause for a moment. It goes on until the chest is seen to move.
            since_s = min(start_s, t_s + found.stirred_s)
            start_s = min([start_s, *(earlier_s for earlier_s, end_s in self._pauses() if end_s - 2 > since_s)])
        return round(t_s - start_s, 1) if t_s - start_s >= APNEA_S else 0.0

    def _reading(self, t_s: float, found: Finding, tvvar_breaths: int) -> Reading:
        posture, activity = found.posture, found.activity
        periodic = periodic_pattern(t_s, self._pauses(), self._breaths) if self._sightings else None
        if pause_s := self.pause_s(t_s, found):
            pattern = periodic or Pattern.APNEA
            return Reading(t_s, 0.0, None, pattern, PAUSE_QUALITY, posture=posture, activity=activity, pause_s=pause_s)
        if found.withheld:
            quality = round(found.quality, 2)
            return Reading(t_s, None, None, periodic, quality, found.withheld, posture=posture, activity=activity)
        rr_bpm = round(found.rr_bpm, 2)
        return Reading(
            t_s=t_s,
            rr_bpm=rr_bpm,
            tvvar=self._tvvar(t_s, found, tvvar_breaths),
            pattern=periodic or steady_pattern(rr_bpm, found.calm_depth),
            quality=round(found.quality, 2),
            depth=round(found.depth, 3),
            inspiration_s=round(found.inspiration_s, 2) or None,
            expiration_s=round(found.expiration_s, 2) or None,
            posture=posture,
            activity=activity,
            excursion=float(f"{found.excursion:.4g}"),
        )

    def _tvvar(self, t_s: float, found: Finding, breaths: int) -> float | None:
        """From the view's own breaths, which share one scale; only slow breathing needs older ones too."""
        depths = [depth for _, depth in found.peaks[-breaths:]]
        if 0 < len(depths) < breaths:
            before_s = t_s + found.peaks[0][0] - 30 / found.rr_bpm
            depths = ([breath.depth for breath in self._breaths if breath.t_s < before_s] + depths)[-breaths:]
        return round(slope(depths), 4) + 0.0 if len(depths) == breaths else None

    def _new_breaths(self, t_s: float, found: Finding) -> tuple[Breath, ...]:
        """Each view places a breath a little differently; it is new if well after the last that an earlier view saw."""
        if t_s - self._last_trusted_s < LATE_S:
            after_s = max(self._last_peak_s - t_s + min(24 / max(found.rr_bpm, 1), 2), -LATE_S)
        else:
            after_s = -WINDOW_S if t_s - self._last_warming_s == STEP_S else -LATE_S
        breaths = tuple([Breath(round(t_s + at_s, 2), depth) for at_s, depth in found.peaks if at_s > after_s])
        self._breaths += breaths
        if found.peaks:
            self._last_trusted_s, self._last_peak_s = t_s, t_s + found.peaks[-1][0]
        return breaths

    def _hypopnea(self, new: int) -> Iterator[Event]:
        """Runs of shallow breaths that reach the `new` newest. Each breath stands for the time half way to the next."""
        breaths, run = self._breaths, 0
        for back in range(1, len(breaths) + 2):
            breath = breaths[-back] if back <= len(breaths) else None
            joined = breath is not None and (not run or breaths[1 - back].t_s - breath.t_s < APNEA_S)
            if (
                breath
                and joined
                and breath.depth <= HYPOPNEA_DEPTH
                and (run < 3 or self._run_s(back, run) < 2 * APNEA_S)
            ):
                run += 1
                continue
            if run > 1 and self._run_s(back, run) * run / (run - 1) >= APNEA_S:
                first_s, half_s = breaths[1 - back].t_s, self._run_s(back, run) / (run - 1) / 2
                yield _event(EventKind.HYPOPNEA, first_s - half_s, breaths[run - back].t_s + half_s)
            if back >= new:
                return
            run = 0

    def _run_s(self, back: int, run: int) -> float:
        return self._breaths[run - back].t_s - self._breaths[1 - back].t_s

    def _pauses(self) -> list[Span]:
        pauses: list[Span] = []
        for _, start_s, end_s, stirred_s in self._sightings:
            if pauses and stirred_s <= pauses[-1][1]:
                start_s = min(start_s, pauses.pop()[0])
            pauses.append((start_s, end_s))
        return pauses

    def _technical_events(self, t_s: float, found: Finding) -> Iterator[Event]:
        for start_s, end_s in found.missing:
            # The time before a wearer's first sample is no gap.
            if end_s > -STEP_S and (end_s == 0 or t_s - self._last_data_s < STORY_S):
                yield _event(EventKind.GAP, t_s + max(start_s, -STEP_S - 1), t_s + end_s)
        if not found.missing or found.missing[-1] != (-VIEW_S, 0):
            self._last_data_s = t_s
        for kind, found_spans in ((EventKind.MOTION, found.moving), (EventKind.SENSOR_OFF, found.unworn)):
            for start_s, end_s in found_spans:
                if end_s > -STEP_S:
                    yield _event(kind, t_s + max(start_s, -STEP_S - 1), t_s + end_s)
        if found.withheld is Withheld.SENSOR_OFF and not found.unworn:
            since_s = found.still[-1][0] if found.still and found.still[-1][1] == 0 else -WINDOW_S
            yield _event(EventKind.SENSOR_OFF, t_s + max(since_s, -WINDOW_S), t_s)


def _event(kind: EventKind, start_s: float, end_s: float) -> Event:
    return Event(kind, round(start_s, 2), round(end_s, 2))
