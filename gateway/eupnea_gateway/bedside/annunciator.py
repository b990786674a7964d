"""Makes alarms known: in the terminal, by sound, and through the configured command."""

import asyncio
import os
import sys
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL
from typing import Final

from eupnea.alarms import AlarmKind, Priority
from eupnea.clock import Clock
from eupnea_gateway.bedside import tones
from eupnea_gateway.bedside.watch import Alarm
from eupnea_gateway.config import BedsideConfig
from eupnea_gateway.errors import Problem, describe, log

SILENCE_S: Final = 120.0
# Real seconds.
_PROGRAM_LIMIT_S: Final = 10.0
_COMMAND_RETRY_S: Final = 2.0


def silence_path(data_dir: Path) -> Path:
    """`eupnea gateway silence` makes this file, and the gateway removes it once it has obeyed."""
    return data_dir / "silence"


class Annunciator:
    def __init__(self, config: BedsideConfig, data_dir: Path, clock: Clock) -> None:
        self.alarms: list[Alarm] = []
        self.audible: list[Alarm] = []
        self.command_problem = Problem("alarm command")
        self.sound_problem = Problem("alarm sound")
        self._config = config
        self._data_dir = data_dir
        self._clock = clock
        self._silenced_until_s: dict[tuple[str, AlarmKind], float] = {}
        self._sound_is_stale = asyncio.Event()
        self._command_is_stale = asyncio.Event()

    def show(self, alarms: list[Alarm]) -> None:
        """The alarms that hold now, most urgent first."""
        before, now = _by_cause(self.alarms), _by_cause(alarms)
        for cause in now.keys() - before.keys():
            log.critical("ALARM (%s) %s: %s", now[cause].kind.priority, now[cause].device_id, now[cause].message)
        for device_id, kind in before.keys() - now.keys():
            log.warning("No longer alarming here: %s: %s", device_id, kind.label)
        self.alarms = alarms

        now_s = self._clock.monotonic_s()
        with suppress(OSError):
            silence_path(self._data_dir).unlink()
            self._silenced_until_s = dict.fromkeys(before, now_s + SILENCE_S)
        self._silenced_until_s = {
            cause: until_s for cause, until_s in self._silenced_until_s.items() if cause in now and until_s > now_s
        }
        audible = [alarm for cause, alarm in now.items() if cause not in self._silenced_until_s]
        if _by_cause(audible).keys() != _by_cause(self.audible).keys():
            self._sound_is_stale.set()
            self._command_is_stale.set()
        self.audible = audible

    async def sound(self) -> None:
        if not self._config.sound:
            return
        with suppress(OSError):
            tones.write_tones(self._data_dir)
        while True:
            self._sound_is_stale.clear()
            repeat_s = None
            if self.audible:
                priority = self.audible[0].kind.priority
                await self._play(priority)
                repeat_s = tones.TONES[priority][2]
            with suppress(TimeoutError):
                async with asyncio.timeout(repeat_s):
                    await self._sound_is_stale.wait()

    async def command(self) -> None:
        """Runs the command at every change, and at start and end, so that a crash leaves no buzzer on for good."""
        if not self._config.command:
            return
        try:
            while True:
                self._command_is_stale.clear()
                self.command_problem.set(await self._run_command(self.audible))
                with suppress(TimeoutError):
                    async with asyncio.timeout(_COMMAND_RETRY_S if self.command_problem.message else None):
                        await self._command_is_stale.wait()
        finally:
            await self._run_command([])

    async def _play(self, priority: Priority) -> None:
        if sys.stderr and sys.stderr.isatty():
            print("\a", end="", file=sys.stderr, flush=True)
        if player := tones.player():
            self.sound_problem.set(await _run([*player, str(tones.tone_path(self._data_dir, priority))], {}))
        else:
            self.sound_problem.set("No sound player was found. Install alsa-utils, or set `sound = false`.")

    async def _run_command(self, alarms: list[Alarm]) -> str | None:
        variables = {
            "EUPNEA_ALARM": "on" if alarms else "off",
            "EUPNEA_ALARM_PRIORITY": alarms[0].kind.priority if alarms else "",
            "EUPNEA_ALARM_KIND": alarms[0].kind if alarms else "",
            "EUPNEA_ALARM_DEVICE": alarms[0].device_id if alarms else "",
        }
        return await _run(self._config.command, variables)


def _by_cause(alarms: list[Alarm]) -> dict[tuple[str, AlarmKind], Alarm]:
    return {(alarm.device_id, alarm.kind): alarm for alarm in alarms}


async def _run(command: list[str], variables: dict[str, str]) -> str | None:
    """What went wrong, if anything did. No shell is involved."""
    try:
        process = await asyncio.create_subprocess_exec(
            *command, env=os.environ | variables, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL
        )
    except OSError as error:
        return f"{command[0]} cannot be started: {describe(error)}"
    try:
        async with asyncio.timeout(_PROGRAM_LIMIT_S):
            status = await process.wait()
    except TimeoutError:
        return f"{command[0]} did not finish within {_PROGRAM_LIMIT_S:.0f} s."
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()
    return f"{command[0]} ended with status {status}." if status else None
