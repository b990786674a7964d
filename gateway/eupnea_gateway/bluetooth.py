"""The Bluetooth adapter, through bleak. A simulator differs only in the backend classes handed in."""

import asyncio
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Final

from bleak import BleakClient, BleakScanner
from bleak.backends.client import BaseBleakClient
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.exc import BleakBluetoothNotAvailableError

from eupnea.clock import Clock
from eupnea_gateway.drivers.registry import driver_for
from eupnea_gateway.errors import DeviceError, Problem, describe

Backends = tuple[type[BaseBleakScanner], type[BaseBleakClient]]

_SCAN_S: Final = 4.0
# Scanning takes airtime from the links, so with no device missing it is done only now and then.
_REST_S: Final = 1.0
_IDLE_REST_S: Final = 20.0
_LONGEST_BACKOFF_S: Final = 10.0
_CONNECT_LIMIT_S: Final = 15.0
_FORGET_AFTER_S: Final = 60.0
_MOST_SEEN: Final = 200
# Real seconds for the Bluetooth service to answer a simple call.
CALL_LIMIT_S: Final = 5.0


@dataclass(frozen=True)
class Advertiser:
    address: str
    name: str
    rssi_dbm: int
    driver: str | None
    """None for a stranger that only has a name like ours."""
    seen_s: float


class Bluetooth:
    """BlueZ refuses a connection while it scans or makes another (hbldh/bleak#1036), so these take turns."""

    def __init__(self, clock: Clock, backends: Backends | None = None, adapter: str | None = None) -> None:
        self.seen: dict[str, Advertiser] = {}
        self.problem = Problem("bluetooth")
        self._clock = clock
        self._scanner_backend = backends[0] if backends else None
        self._client_backend = backends[1] if backends else None
        self._adapter = adapter
        self._turn = asyncio.Lock()
        self._wanted: dict[str, asyncio.Future[BLEDevice]] = {}
        self._interrupt = asyncio.Event()

    async def run(self, *, take_over: bool = False) -> None:
        """Keep `seen` up to date, and find the devices that `connect` waits for.

        With `take_over`, one that this machine holds for another process is taken from it.
        """
        backoff_s = _REST_S
        while True:
            try:
                await self.scan(self._clock.at_least(_SCAN_S, real_s=0.5))
            except DeviceError as error:
                self.problem.set(str(error))
                await self._clock.sleep(self._clock.at_least(backoff_s, real_s=0.1))
                backoff_s = min(2 * backoff_s, _LONGEST_BACKOFF_S)
                continue
            self.problem.set(None)
            backoff_s = _REST_S
            if take_over and self._wanted and not self._interrupt.is_set():
                await self._release_leftovers()
            await self._until_interrupted(self._clock.at_least(_REST_S if self._wanted else _IDLE_REST_S, real_s=0.1))

    async def scan(self, duration_s: float) -> None:
        async with self._turn:
            self._interrupt.clear()
            try:
                scanner = BleakScanner(
                    self._advertised,
                    bluez={"adapter": self._adapter} if self._adapter else {},
                    backend=self._scanner_backend,
                )
                async with asyncio.timeout(CALL_LIMIT_S):
                    await scanner.start()
                try:
                    await self._until_interrupted(duration_s)
                finally:
                    async with asyncio.timeout(CALL_LIMIT_S):
                        await scanner.stop()
            except Exception as error:
                raise DeviceError(f"{self._adapter_name} cannot scan: {self._with_remedy(error)}") from error
        oldest_s = self._clock.monotonic_s() - max(_FORGET_AFTER_S, 2 * duration_s)
        self.seen = {address: seen for address, seen in self.seen.items() if seen.seen_s > oldest_s}

    @asynccontextmanager
    async def connect(self, address: str, on_lost: Callable[[], None]) -> AsyncIterator[BleakClient]:
        """Waits for the device to advertise, however long that takes. Needs `run` to be running."""
        found = self._wanted[address.upper()] = asyncio.get_running_loop().create_future()
        self._interrupt.set()
        try:
            device = await found
        finally:
            self._wanted.pop(address.upper(), None)
        limit_s = self._clock.real_s(self._clock.at_least(_CONNECT_LIMIT_S, real_s=3))
        client = BleakClient(
            device,
            lambda _: on_lost(),
            timeout=limit_s,
            bluez={"adapter": self._adapter} if self._adapter else {},
            backend=self._client_backend,
        )
        try:
            try:
                # bleak's own timeout comes first, because it also cancels the attempt in the adapter.
                async with self._turn, asyncio.timeout(limit_s + CALL_LIMIT_S):
                    await client.connect()
            except Exception as error:
                raise DeviceError(f"{self._adapter_name} cannot connect: {self._with_remedy(error)}") from error
            yield client
        finally:
            with suppress(Exception):
                async with asyncio.timeout(CALL_LIMIT_S):
                    await client.disconnect()

    def _advertised(self, device: BLEDevice, advertisement: AdvertisementData) -> None:
        address = device.address.upper()
        name = "".join(filter(str.isprintable, advertisement.local_name or device.name or ""))[:100]
        driver = driver_for(name, [uuid.lower() for uuid in advertisement.service_uuids])
        found = self._wanted.pop(address, None)
        has_room = address in self.seen or len(self.seen) < _MOST_SEEN
        if has_room and (driver or found or name.lower().startswith("eupnea")):
            self.seen[address] = Advertiser(address, name, advertisement.rssi, driver, self._clock.monotonic_s())
        if found and not found.done():
            found.set_result(device)
            self._interrupt.set()

    async def _until_interrupted(self, duration_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(self._clock.real_s(duration_s)):
                await self._interrupt.wait()

    async def _release_leftovers(self) -> None:
        if sys.platform == "linux" and not self._scanner_backend:
            from eupnea_gateway.bluez import disconnect_leftovers

            with suppress(Exception):
                async with self._turn, asyncio.timeout(CALL_LIMIT_S):
                    await disconnect_leftovers(set(self._wanted))

    @property
    def _adapter_name(self) -> str:
        return f"The Bluetooth adapter {self._adapter}" if self._adapter else "The default Bluetooth adapter"

    def _with_remedy(self, error: Exception) -> str:
        cause = str(error.args[0]) if isinstance(error, BleakBluetoothNotAvailableError) else describe(error)
        if "InProgress" in cause:
            remedy = "If this lasts, run `bluetoothctl power off`, then `power on`, or plug the adapter in again."
        elif "AccessDenied" in cause or isinstance(error, PermissionError):
            remedy = "Add this user to the group `bluetooth`, or allow Bluetooth in the system's privacy settings."
        elif "ServiceUnknown" in cause or isinstance(error, FileNotFoundError | ConnectionRefusedError):
            remedy = "Is the simulator running?" if self._scanner_backend else "Run `systemctl start bluetooth`."
        elif isinstance(error, TimeoutError):
            remedy = "Bring the device closer, or restart it."
        else:
            remedy = (
                "Check that the adapter is plugged in and on (`rfkill unblock bluetooth`, `bluetoothctl power on`)."
            )
        return f"{cause.rstrip('.')}. {remedy}"
