"""Time and peak memory of reading one hour and ten hours of a 250 Hz log, and of refusing a larger file.

Each read is a process of its own; its imports and its memory before the read are not counted. The
times are processor times. Needs about 2 GB of disk and 6 GB of memory. Prints JSON.
"""

import argparse
import json
import struct
import tempfile
import time
import zlib
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from hamadapt import HamadaptError
from hamadapt.logs import read_log

RATE, BLOCK = 250, 15_000
NAMES = [f"stateEstimate.{name}" for name in ("x", "y", "z", "vx", "vy", "vz", "qx", "qy", "qz", "qw")]
NAMES += ["gyro.x", "gyro.y", "gyro.z", *(f"motor.m{i}" for i in range(1, 5))]


def minute() -> np.ndarray:
    """A flight that rises, sinks and turns, and ends as it began."""
    phase = np.arange(BLOCK) / RATE * np.pi / 3
    rows = np.zeros((BLOCK, len(NAMES)))
    rows[:, 2], rows[:, 5] = 1 + 0.5 * np.sin(phase), np.pi / 6 * np.cos(phase)
    rows[:, 8], rows[:, 9], rows[:, 12] = np.sin(phase / 2), np.cos(phase / 2), 60.0
    rows[:, 13:] = 45_000 * np.sqrt(1 - np.pi**2 / 18 * np.sin(phase) / 9.81)[:, None]
    return rows


def csv_blocks(minutes: int) -> Iterator[bytes]:
    yield ",".join(["time", *NAMES]).encode() + b"\n"
    tails = ["".join(f",{value:.5f}" for value in row) for row in minute()]
    for start in range(0, minutes * BLOCK, BLOCK):
        yield "".join(f"{(start + k) / RATE:.3f}{tail}\n" for k, tail in enumerate(tails)).encode()


def sd_blocks(minutes: int) -> Iterator[bytes]:
    head = struct.pack("<BHHH", 0xBC, 2, 1, 0xFFFF) + b"fixedFrequency\0" + struct.pack("<H", len(NAMES))
    yield (head := head + "".join(f"{name}(f)\0" for name in NAMES).encode())
    checksum = zlib.crc32(head)
    records = np.zeros(BLOCK, [("id", "<u2"), ("stamp", "<u8"), ("values", "<f4", len(NAMES))])
    records["id"], records["values"] = 0xFFFF, minute()
    for start in range(0, minutes * BLOCK, BLOCK):
        records["stamp"] = (start + np.arange(BLOCK)) * (10**6 // RATE)
        checksum = zlib.crc32(records.tobytes(), checksum)
        yield records.tobytes()
    yield struct.pack("<I", checksum)


def peak_megabytes() -> float:
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def measure(path: Path) -> dict[str, float]:
    import scipy.signal  # noqa: F401

    memory, start = peak_megabytes(), time.process_time()
    samples = len(read_log(path, "crazyflie").time)
    return {
        "samples": samples,
        "seconds": time.process_time() - start,
        "megabytes": peak_megabytes() - memory,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60, help="the length of the shorter log")
    minutes = parser.parse_args().minutes
    results: dict[str, object] = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log")
        for name, blocks in (("csv", csv_blocks), ("sd_card", sd_blocks)):
            runs = []
            for length in (minutes, 10 * minutes):
                with path.open("wb") as file:
                    file.writelines(blocks(length))
                with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                    runs.append(pool.submit(measure, path).result())
            ratios = {key: runs[1][key] / runs[0][key] for key in runs[0]}
            results[name] = {"short": runs[0], "long": runs[1], "ratio": ratios}
        with path.open("wb") as file:
            file.truncate(5 * 2**30)
        start = time.process_time()
        try:
            read_log(path, "crazyflie")
        except HamadaptError as error:
            results["refusal"] = {
                "seconds": time.process_time() - start,
                "message": str(error).split(": ")[1],
            }
    print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
