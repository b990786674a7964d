"""Time and memory of `eupnea analyze --json` on long three-axis CSV files at 100 Hz.

    python -m benchmarks.long_files [HOURS ...]

The baseline is `numpy.loadtxt`, which only reads the same file. 80 hours need 1 GB of temporary disk. Not for Windows.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from eupnea.recordings import plain_header, plain_rows
from eupnea.sensors import Sensor
from eupnea_sim.patient import Patient

RATE_HZ = 100
BLOCK_S = 600


def main() -> None:
    print(f"{'hours':>6}{'file MB':>9}  {'program':16}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}")
    # One stretch, repeated: the cost of a sample does not depend on which breath it belongs to.
    values = Patient(seed=1).record(BLOCK_S, rate_hz=RATE_HZ).values.round(4)
    for hours in map(float, sys.argv[1:] or (8, 80)):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "night.csv")
            with path.open("wb") as file:
                file.write(plain_header(Sensor.ACCELEROMETER))
                for first in range(0, round(hours * 3600 * RATE_HZ), len(values)):
                    file.write(plain_rows((first + np.arange(len(values))) / RATE_HZ, values))
            programs = {
                "eupnea analyze": ["-m", "eupnea_cli", "analyze", "--json"],
                "numpy.loadtxt": ["-c", "import sys, numpy; numpy.loadtxt(sys.argv[1], delimiter=',', skiprows=1)"],
            }
            for name, arguments in programs.items():
                wall_s, cpu_s, peak_mb = measure([sys.executable, *arguments, str(path)])
                print(f"{hours:6g}{path.stat().st_size / 1e6:9.0f}  {name:16}{wall_s:8.1f}{cpu_s:8.1f}{peak_mb:9.0f}")


def measure(command: list[str]) -> tuple[float, float, float]:
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command} failed")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak_bytes / 1e6


if __name__ == "__main__":
    main()
