"""One device's samples, with no outbox and no server."""

import asyncio
from collections.abc import AsyncGenerator
from typing import Final

from eupnea.clock import Clock
from eupnea_gateway.bluetooth import Bluetooth
from eupnea_gateway.config import DeviceConfig
from eupnea_gateway.device import Device
from eupnea_gateway.drivers.base import BleDriver, Samples
from eupnea_gateway.errors import DeviceError

_PATIENCE_S: Final = 30.0


async def listen(config: DeviceConfig, bluetooth: Bluetooth, clock: Clock) -> AsyncGenerator[Samples]:
    """As the driver gives them, doubles included. Close it with `contextlib.aclosing`."""
    queue: asyncio.Queue[Samples] = asyncio.Queue()
    device = Device(config, bluetooth, clock, queue.put_nowait)
    tasks = [asyncio.create_task(device.run())]
    if isinstance(device.driver, BleDriver):
        tasks.append(asyncio.create_task(bluetooth.run()))
    try:
        while True:
            try:
                async with asyncio.timeout(clock.real_s(clock.at_least(_PATIENCE_S, real_s=10))):
                    samples = await queue.get()
            except TimeoutError:
                cause = bluetooth.problem.message or device.problem.message or "It sends nothing."
                raise DeviceError(f"{config.id}: {cause}") from None
            yield samples
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
