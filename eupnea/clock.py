"""The clock that gateway, server and simulator are handed. Nothing in the library reads it."""

import asyncio
import sys
import time
from dataclasses import dataclass
from datetime import UTC, datetime


def _uptime_s() -> float:
    """Unlike `time.monotonic` on Linux and macOS, this counts on while a laptop sleeps."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.monotonic()


@dataclass(frozen=True)
class Clock:
    """Real time by default.

    A demo or a test runs faster by giving every process the same `speed` and `origin_unix_s`, the real moment
    from which the fast time runs ahead.
    """

    speed: float = 1.0
    origin_unix_s: float = 0.0

    def unix_s(self) -> float:
        real_s = time.time()
        return real_s + (real_s - self.origin_unix_s) * (self.speed - 1)

    def now(self) -> datetime:
        return datetime.fromtimestamp(self.unix_s(), UTC)

    def monotonic_s(self) -> float:
        return _uptime_s() * self.speed

    def real_s(self, duration_s: float) -> float:
        """How long `duration_s` on this clock lasts for the event loop, for use in a timeout."""
        return duration_s / self.speed

    def at_least(self, duration_s: float, *, real_s: float) -> float:
        """`duration_s`, lengthened on a fast clock to last `real_s`, since the machine itself is no faster."""
        return max(duration_s, real_s * self.speed)

    async def sleep(self, duration_s: float) -> None:
        await asyncio.sleep(self.real_s(duration_s))

    def __str__(self) -> str:
        return f"{self.speed}@{self.origin_unix_s}"

    @classmethod
    def parse(cls, text: str) -> "Clock":
        """The inverse of `str(clock)`."""
        speed, origin_unix_s = text.split("@")
        return cls(float(speed), float(origin_unix_s))
