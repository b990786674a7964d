"""Batches, from gateway to server, and their compact binary form (MessagePack)."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Final, Literal
from uuid import UUID

import msgspec
import numpy as np
from numpy.typing import NDArray

from eupnea.errors import EupneaError
from eupnea.sensors import Sensor

MEDIA_TYPE: Final = "application/vnd.eupnea.batches"


class BatchError(EupneaError):
    """A batch that no retry can make acceptable."""


# Not frozen, which would make it four times as slow to create.
@dataclass(slots=True, eq=False)
class Batch:
    """Evenly spaced samples with consecutive indices, from one stream."""

    device_id: str
    stream_id: UUID
    sensor: Sensor
    sample_rate_hz: float
    first_index: int
    first_unix_us: int
    samples: NDArray[np.int16] | NDArray[np.float64]
    """A row per sample, a column per channel. Multiplied by `scale` they are in the sensor's unit."""
    scale: float = 1.0
    worn: bool | None = None
    """What the device itself says about skin contact, if it can tell."""

    @property
    def values(self) -> NDArray[np.float64]:
        # Dividing gives the nearest decimal: 9 / 1000 is 0.009, while 9 * 0.001 is 0.009000000000000001.
        return np.divide(self.samples, 1 / self.scale, dtype=np.float64)

    @property
    def unix_s(self) -> NDArray[np.float64]:
        return self.first_unix_us / 1e6 + np.arange(len(self.samples), dtype=np.float64) / self.sample_rate_hz


class _WireBatch(msgspec.Struct, array_like=True):
    device_id: str
    stream_id: bytes
    sensor: Sensor
    sample_rate_hz: float
    first_index: int
    first_unix_us: int
    dtype: Literal["<i2", "<f8"]
    samples: bytes
    scale: float
    worn: bool | None = None


def encode_batch(batch: Batch) -> bytes:
    dtype: Literal["<i2", "<f8"] = "<i2" if batch.samples.dtype == np.int16 else "<f8"
    return msgspec.msgpack.encode(
        _WireBatch(
            batch.device_id,
            batch.stream_id.bytes,
            batch.sensor,
            float(batch.sample_rate_hz),
            int(batch.first_index),
            int(batch.first_unix_us),
            dtype,
            batch.samples.astype(dtype).tobytes(),
            float(batch.scale),
            batch.worn,
        )
    )


_decode_wire: Final = msgspec.msgpack.Decoder(_WireBatch).decode


@lru_cache(maxsize=2**14)
def _stream_id(raw: bytes) -> UUID:
    """Making a UUID costs as much as decoding the rest of a batch, and a stream sends one every second."""
    return UUID(bytes=raw)


def decode_batch(data: bytes | msgspec.Raw) -> Batch:
    try:
        wire = _decode_wire(data)
        samples = np.frombuffer(wire.samples, wire.dtype).reshape(-1, len(wire.sensor.channels))
        stream_id = _stream_id(wire.stream_id)
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise BatchError(f"not a binary batch: {error}") from None
    return Batch(
        wire.device_id,
        stream_id,
        wire.sensor,
        wire.sample_rate_hz,
        wire.first_index,
        wire.first_unix_us,
        samples,
        wire.scale,
        wire.worn,
    )


def encode_body(batches: Iterable[Batch]) -> bytes:
    return msgspec.msgpack.encode([msgspec.Raw(encode_batch(batch)) for batch in batches])


def split_body(body: bytes) -> list[msgspec.Raw]:
    """The batches of a request, still encoded, so that a bad one cannot take its neighbours with it."""
    try:
        return msgspec.msgpack.decode(body, type=list[msgspec.Raw])
    except (msgspec.MsgspecError, RecursionError) as error:
        raise BatchError(f"not a list of binary batches: {error}") from None
