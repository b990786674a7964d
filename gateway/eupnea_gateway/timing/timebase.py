"""Turns monotonic time into true time, which is the server's.

The gateway's own wall clock may say 1970, be minutes slow, or jump. So batches wait in the outbox with monotonic
times, and get their stamps on the way out. A stamp once given never changes, and stamps never run backwards.
"""

import secrets
from collections import deque
from itertools import pairwise
from pathlib import Path
from typing import Final, NamedTuple

from eupnea.clock import Clock
from eupnea_gateway.errors import log
from eupnea_gateway.timing.eras import UNIX_ERA, Bridge, Era, Sighting

# 2025-01-01. A clock that says less was never set.
EARLIEST_PLAUSIBLE_UNIX_S: Final = 1_735_689_600
# Twenty times a poor crystal's drift, and far too little to show in a breathing rate.
_MOST_SLEW: Final = 0.001
_CLOSE_ENOUGH_S: Final = 0.05
# How far a wearable's rate may wander, with temperature, while no gateway is watching.
_WEARABLE_DRIFT: Final = 0.005
# A wall clock off by more than this was not kept by a battery or by NTP.
_WRONG_WALL_S: Final = 5.0


class _Bounds(NamedTuple):
    """True time less monotonic time lay between these, as one answer showed."""

    seen_s: float
    lowest_s: float
    highest_s: float


def machine_boot_id() -> str | None:
    """Names this run of the monotonic clock. Where there is none, each start of the gateway counts as a reboot."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return None


class Timebase:
    def __init__(self, clock: Clock, eras: list[Era], boot_id: str | None) -> None:
        self.eras = eras
        self.changed = True
        """Whether `eras` must be saved again."""
        self._clock = clock
        self._boot_id = boot_id and f"{boot_id} {clock.speed}"
        self._bounds: deque[_Bounds] = deque(maxlen=64)
        self._fresh_s = clock.at_least(30, real_s=5)
        self._step_s = clock.at_least(2, real_s=2)
        self._bridge_wait_ends_s = clock.monotonic_s() + clock.at_least(60, real_s=5)
        if not (boot_id and eras and self.era.boot_id == self._boot_id and self.era.last_s <= clock.monotonic_s()):
            self._begin_era()

    @property
    def era(self) -> Era:
        return self.eras[-1]

    @property
    def wall_error_s(self) -> float | None:
        """How far this machine's wall clock is ahead of the server's."""
        return self._wall_offset_s() - self._measured_offset_s() if self._bounds else None

    @property
    def is_fresh(self) -> bool:
        return bool(self._bounds) and self._clock.monotonic_s() - self._bounds[-1].seen_s < self._fresh_s

    def observe(self, server_unix_s: float, sent_s: float, received_s: float) -> None:
        """The server read its clock at some moment between the request and the answer."""
        if not EARLIEST_PLAUSIBLE_UNIX_S < server_unix_s < 1e11:
            return
        new = _Bounds(received_s, server_unix_s - received_s, server_unix_s - sent_s)
        agreeing = [
            old
            for old in self._bounds
            if received_s - old.seen_s < self._fresh_s
            and old.lowest_s <= new.highest_s
            and new.lowest_s <= old.highest_s
        ]
        self._bounds = deque([*agreeing, new], self._bounds.maxlen)
        if self.era.knots:
            reachable_s = self._slewed(self._measured_offset_s(), received_s)
            step_s = min(max(reachable_s, new.lowest_s), new.highest_s) - reachable_s
            if abs(step_s) > self._step_s:
                log.warning("The server's clock jumped by %+.1f s. New streams begin.", step_s)
                self._begin_era()

    def extend(self) -> None:
        """Make stamps final up to a little past now. Needs `is_fresh`; save `eras` before a stamp is sent."""
        now_s = self._clock.monotonic_s()
        knots = self.era.knots
        if not knots or knots[-1][0] < now_s + self._fresh_s:
            until_s = now_s + 3 * self._fresh_s
            offset_s = self._measured_offset_s()
            if knots:
                close = abs(offset_s - knots[-1][1]) < _CLOSE_ENOUGH_S
                offset_s = knots[-1][1] if close else self._slewed(offset_s, until_s)
                if all(earlier_s == offset_s for _, earlier_s in knots[-2:]):
                    knots.pop()
            knots.append((until_s, offset_s))
            self.changed = True
        for later, era in pairwise(reversed(self.eras)):
            if not era.knots and later.knots and (era.bridge or now_s > self._bridge_wait_ends_s):
                self._place(era, later)

    def era_of(self, era_id: int) -> Era | None:
        if era_id == UNIX_ERA:
            return _UNIX
        return next((era for era in reversed(self.eras) if era.id == era_id), None)

    def is_final(self, era: Era, at_s: float) -> bool:
        return bool(era.knots) and (era is not self.era or at_s <= era.knots[-1][0])

    def note(self, sightings: dict[str, Sighting]) -> None:
        """Keep what would place this era, and the one before, if the machine went down before hearing true time."""
        era = self.era
        era.last_s = self._clock.monotonic_s()
        era.wall_offset_s = self._wall_offset_s()
        if not era.knots:
            era.sightings |= sightings
            self.changed = True
        if len(self.eras) < 2 or (before := self.eras[-2]).knots or before.bridge:
            return
        for device_id, now in sightings.items():
            then = before.sightings.get(device_id)
            if then and then.boot == now.boot and then.line.index < now.line.index:
                then_s = then.line.time_s(now.line.index)
                before.bridge = Bridge(shift_s=now.line.at_s - then_s, span_s=then_s - then.line.at_s)
                self.changed = True
                return

    def forget_before(self, at_s: float) -> None:
        """Nothing older than `at_s` waits for a stamp any more."""
        knots = self.era.knots
        while len(knots) > 1 and knots[1][0] <= at_s:
            del knots[0]
        if self.era.first_s <= at_s:
            del self.eras[:-1]

    def _begin_era(self) -> None:
        now_s, wall_offset_s = self._clock.monotonic_s(), self._wall_offset_s()
        self.eras.append(Era(secrets.randbits(47) + 1, self._boot_id, now_s, now_s, wall_offset_s, wall_offset_s))
        self.changed = True

    def _wall_offset_s(self) -> float:
        return self._clock.unix_s() - self._clock.monotonic_s()

    def _measured_offset_s(self) -> float:
        """The wall clock if no answer contradicts it. Otherwise the lower bound, which is never in the future."""
        lowest_s = max(bounds.lowest_s for bounds in self._bounds)
        wall_offset_s = self._wall_offset_s()
        return wall_offset_s if lowest_s <= wall_offset_s <= min(b.highest_s for b in self._bounds) else lowest_s

    def _slewed(self, offset_s: float, at_s: float) -> float:
        last_s, last_offset_s = self.era.knots[-1]
        reach_s = _MOST_SLEW * max(0.0, at_s - last_s)
        return min(max(offset_s, last_offset_s - reach_s), last_offset_s + reach_s)

    def _place(self, era: Era, later: Era) -> None:
        """Find the true time of an era that ended without ever reaching the server."""
        later_offset_s = later.offset_s(later.first_s)
        latest_offset_s = later.first_s + later_offset_s - era.last_s
        wall_fits = (
            era.last_s + era.wall_offset_s > EARLIEST_PLAUSIBLE_UNIX_S
            and era.wall_offset_s <= latest_offset_s + _WRONG_WALL_S
        )
        wall_was_set = abs(era.wall_offset_s - era.first_wall_offset_s) > _WRONG_WALL_S
        wall_survives_boots = not later.guessed and abs(later.first_wall_offset_s - later_offset_s) < _WRONG_WALL_S
        offset_s = era.wall_offset_s if wall_fits else latest_offset_s
        era.guessed = not (wall_fits and (wall_was_set or wall_survives_boots))
        if era.bridge and not later.guessed:
            bridged_s = later_offset_s + era.bridge.shift_s
            if era.guessed or abs(bridged_s - offset_s) > 1 + _WEARABLE_DRIFT * era.bridge.span_s:
                offset_s, era.guessed = bridged_s, False
        era.knots = [(era.last_s, offset_s)]
        self.changed = True


_UNIX: Final = Era(UNIX_ERA, None, 0.0, 0.0, 0.0, 0.0, knots=[(0.0, 0.0)])
