"""What a patient does, phase after phase."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Final

import numpy as np

from eupnea.engine.results import Pattern
from eupnea_sim.errors import ScenarioError


class Posture(StrEnum):
    SUPINE = "supine"
    PRONE = "prone"
    LEFT = "left"
    RIGHT = "right"
    RECLINED = "reclined"
    UPRIGHT = "upright"


class Activity(StrEnum):
    REST = "rest"
    RESTLESS = "restless"
    WALKING = "walking"


# Breaths per minute and depth. The rates lie within those of the sternum paper's Table I.
_TYPICAL: Final = {
    Pattern.NORMAL: (15.0, 1.0),
    Pattern.BRADYPNEA: (8.0, 1.2),
    Pattern.TACHYPNEA: (32.0, 0.8),
    Pattern.KUSSMAUL: (36.0, 2.5),
    Pattern.CHEYNE_STOKES: (22.0, 2.0),
    Pattern.BIOT: (34.0, 1.6),
    Pattern.APNEA: (15.0, 0.0),
}


@dataclass(frozen=True)
class Phase:
    duration_s: float = 60.0
    pattern: Pattern = Pattern.NORMAL
    rr_bpm: float | None = None
    """While breathing. By default typical of the pattern, as is `depth`."""
    depth: float | None = None
    """Volume of a breath, where an ordinary one is 1."""
    posture: Posture | None = None
    """By default as in the phase before."""
    activity: Activity = Activity.REST
    worn: bool = True
    """False while the sensor lies on a table."""
    burst_s: float = 40.0
    pause_s: float = 20.0
    """Cheyne-Stokes and Biot's breathing alternate a burst and a pause."""

    def __post_init__(self) -> None:
        for name, kind in (("pattern", Pattern), ("posture", Posture), ("activity", Activity)):
            if (value := getattr(self, name)) is not None:
                if value not in list(kind):
                    raise ScenarioError(f"{name} is {value!r}; it must be one of {', '.join(kind)}")
                object.__setattr__(self, name, kind(value))
        for name, lowest, highest in (
            ("duration_s", 1, 1e9),
            ("rr_bpm", 1, 150),
            ("depth", 0, 10),
            ("burst_s", 5, 3600),
            ("pause_s", 1, 3600),
        ):
            if (value := getattr(self, name)) is not None and not lowest <= value <= highest:
                raise ScenarioError(f"{name} is {value}; it must be from {lowest} to {highest:.0f}")

    @property
    def period_s(self) -> float:
        return 60 / (self.rr_bpm or _TYPICAL[self.pattern][0])

    @property
    def volume(self) -> float:
        return _TYPICAL[self.pattern][1] if self.depth is None else self.depth


@dataclass(frozen=True)
class Turn:
    """A phase at its place in time."""

    number: int
    phase: Phase
    before: Phase
    origin_s: float
    """Where the script has it begin. Only the opening phase reaches back from there, with `start_s` at -inf."""
    start_s: float
    end_s: float


class Script:
    """Phases in a loop, or else with the first reaching back and the last going on for ever."""

    def __init__(self, phases: Sequence[Phase], start_s: float, repeat: bool) -> None:
        posture = Posture.SUPINE
        self._phases = []
        for phase in phases:
            posture = phase.posture or posture
            self._phases.append(replace(phase, posture=posture))
        self._offsets_s = np.cumsum([0.0, *(phase.duration_s for phase in phases)])
        self._start_s = start_s
        self._repeat = repeat

    def turns(self, start_s: float, end_s: float) -> Iterator[Turn]:
        """Those that overlap the stretch, in order."""
        count = len(self._phases)
        for number in range(self._number_at(start_s), self._number_at(end_s) + 1):
            phase = self._phases[number % count]
            opening, closing = (not self._repeat and number == edge for edge in (0, count - 1))
            yield Turn(
                number,
                phase,
                before=phase if opening else self._phases[(number - 1) % count],
                origin_s=self._origin_s(number),
                start_s=-math.inf if opening else self._origin_s(number),
                end_s=math.inf if closing else self._origin_s(number + 1),
            )

    def _origin_s(self, number: int) -> float:
        lap, position = divmod(number, len(self._phases))
        return float(self._start_s + lap * self._offsets_s[-1] + self._offsets_s[position])

    def _number_at(self, t_s: float) -> int:
        lap, within_s = divmod(t_s - self._start_s, float(self._offsets_s[-1]))
        number = int(lap) * len(self._phases) + int(np.searchsorted(self._offsets_s, within_s, "right")) - 1
        return number if self._repeat else min(max(number, 0), len(self._phases) - 1)
