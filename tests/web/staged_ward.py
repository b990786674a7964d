"""A real server with simulated patients streaming to it, for a browser to look at."""

import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from uuid import UUID, uuid4

import httpx
import numpy as np

from eupnea.clock import Clock
from eupnea.protocol.batches import MEDIA_TYPE, Batch, encode_body
from eupnea.protocol.frames import FrameKind
from eupnea.sensors import Sensor
from eupnea_sim.patient import Patient, Phase
from tests.support.records import iso
from tests.support.server import ServeProcess
from tests.support.ward import PASSWORD
from tests.system.rest import post

SEND_EVERY_REAL_S = 0.25


def chest(*phases, **options):
    """A patient who breathes like a metronome, so that a test knows the number to expect."""
    return Patient(phases or [Phase(60, rr_bpm=16)], seed=1, variability=0, **options)


@dataclass
class Wearable:
    device_id: str
    patient: Patient
    start_s: float
    sensor: Sensor
    sent: int = 0
    stream_id: UUID = field(default_factory=uuid4)

    def batch_until(self, until_s):
        rate_hz = 1.0 if self.sensor == Sensor.OXIMETER else 50.0
        t_s = np.arange(self.sent, int((until_s - self.start_s) * rate_hz)) / rate_hz
        if not len(t_s):
            return None
        if self.sensor == Sensor.OXIMETER:
            samples, scale = self.patient.values(self.sensor, t_s), 1.0
        else:
            samples, scale = self.patient.counts(FrameKind.LIS3DH, t_s), FrameKind.LIS3DH.scale
        first, first_us = self.sent, round((self.start_s + t_s[0]) * 1e6)
        self.sent += len(t_s)
        return Batch(self.device_id, self.stream_id, self.sensor, rate_hz, first, first_us, samples, scale)


class StagedWard:
    """Plays the gateway: sends each wearable's samples as they fall due, and reports the wearables it sees."""

    def __init__(self, server, clock, api):
        self.server, self.clock, self.api = server, clock, api
        self.wearables = {}

    def post(self, path, **body):
        return post(self.api, path, **body)

    def add_user(self, role, name=None):
        username = f"{role}-{uuid4().hex[:6]}"
        self.post("/users", username=username, name=name or username, password=PASSWORD, role=role)
        return username

    def switch_on(self, device_id, patient, *, since_s=0, sensor=Sensor.ACCELEROMETER):
        """The patient's script began `since_s` ago."""
        self.wearables[device_id] = Wearable(device_id, patient, self.clock.unix_s() - since_s, sensor)

    def admit(self, label, patient=None, *, since_s=90, oximeter=False, **place):
        """A patient who has worn a sensor with the id `label` for a while. Gives the patient's id."""
        patient_id = self.post("/patients", label=label, **place)["id"]
        start = iso(self.clock.unix_s() - since_s)
        sensors = {label: Sensor.ACCELEROMETER} | ({f"{label} finger": Sensor.OXIMETER} if oximeter else {})
        for device_id, sensor in sensors.items():
            self.post("/assignments", patient_id=patient_id, device_id=device_id, start=start)
            self.switch_on(device_id, patient or chest(), since_s=since_s, sensor=sensor)
        return patient_id

    def stop_breathing(self, device_id, for_s=3600):
        wearable = self.wearables[device_id]
        elapsed_s = self.clock.unix_s() - wearable.start_s
        # Whole breaths, so that the samples already sent stay part of the same story.
        wearable.patient = chest(
            Phase(3.75 * (elapsed_s // 3.75 + 1), rr_bpm=16), Phase(for_s, "apnea"), Phase(60, rr_bpm=16)
        )

    def discharge_all(self):
        self.wearables.clear()
        for bed in self.api.get("/ward").json()["items"]:
            self.post(f"/patients/{bed['patient_id']}/discharge")

    def stream(self, stop):
        with self.server.client(self.post("/tokens", name="Bay A", role="gateway")["token"]) as gateway:
            while not stop.wait(SEND_EVERY_REAL_S):
                wearables = list(self.wearables.values())
                batches = [batch for wearable in wearables if (batch := wearable.batch_until(self.clock.unix_s()))]
                seen = [
                    {"device_id": w.device_id, "sensor": w.sensor, "connected": True, "battery_percent": 80}
                    for w in wearables
                ]
                # Some tests stop the server.
                with suppress(httpx.TransportError):
                    if batches:
                        gateway.post("/batches", content=encode_body(batches), headers={"Content-Type": MEDIA_TYPE})
                    gateway.post("/gateways/report", json={"devices": seen})


@contextmanager
def staged_ward(data_dir, database_url, speed=5):
    clock = Clock(speed, time.time())
    with ServeProcess(data_dir, clock, {"EUPNEA_DATABASE_URL": database_url}) as server, server.client() as api:
        ward, stop = StagedWard(server, clock, api), threading.Event()
        streaming = threading.Thread(target=ward.stream, args=[stop])
        streaming.start()
        try:
            yield ward
        finally:
            stop.set()
            streaming.join()
