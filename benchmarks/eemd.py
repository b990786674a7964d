"""How many times faster than real time the `eemd` method runs, beside the EMD-signal library on the same job.

    python -m benchmarks.eemd

The job is 100 noisy trials of 30 s at 100 Hz, ten siftings a mode, on one core. Ours is timed with DFA and peaks too.
"""

import time
from importlib.util import find_spec

import numpy as np

import eupnea
from eupnea.methods.eemd import RATE_HZ, ensemble_modes
from eupnea_sim.patient import Patient

WINDOWS = 4


def main() -> None:
    recording = Patient(seed=1).record(30 * WINDOWS, rate_hz=RATE_HZ)
    start = time.process_time()
    analysis = eupnea.analyze(recording, method="eemd")
    report("eupnea", (time.process_time() - start) / len(analysis.readings))

    if not find_spec("PyEMD"):
        print("For the comparison: uv pip install --group peers")
        return
    from PyEMD import EEMD, EMD

    signal = recording.values[: 30 * RATE_HZ, 2] - recording.values[: 30 * RATE_HZ, 2].mean()
    signal /= signal.std()
    peer = EEMD(trials=100, noise_width=10**-1.5 / np.ptp(signal), ext_EMD=EMD(FIXE=10), parallel=False)
    peer.noise_seed(0)
    start = time.process_time()
    theirs = peer.eemd(signal)
    report("EMD-signal", time.process_time() - start)
    ours = ensemble_modes(signal, trials=100, seed=0)
    print(
        "Correlation of the first modes:",
        *(f"{np.corrcoef(a, b)[0, 1]:.2f}" for a, b in zip(ours[:6], theirs, strict=False)),
    )


def report(name: str, window_s: float) -> None:
    print(f"{name:12}{window_s:6.2f} s of CPU a window, {30 / window_s:5.1f} times real time")


if __name__ == "__main__":
    main()
