"""Time and peak memory of reading a log and one ten times as long, and of refusing a file over the limit.

Each read is a process of its own; its imports and its memory before the read are not counted. The
times are processor times. Tables and SD-card logs are at 250 Hz, ArduPilot's at 50 Hz. Prints JSON.
"""

import argparse
import io
import json
import struct
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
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


def ardupilot_rows(minutes: int) -> Iterator[tuple[int, list[float], list[float], list[int]]]:
    """The stamp in µs, position and velocity, angles and rates, and pulses, in NED and at 50 Hz."""
    rows = minute()[::5]
    for k in range(minutes * len(rows)):
        row, yaw = rows[k % len(rows)], -(k / 50 * np.pi / 3) % (2 * np.pi)
        pulses = [round(1000 + row[13] / 65.535)] * 4
        yield 20_000 * (k + 1), [0, 0, -row[2], 0, 0, -row[5]], [0, 0, yaw, 0, 0, -np.pi / 3], pulses


def dataflash_blocks(binary: bool, minutes: int) -> Iterator[bytes]:
    types = {
        "XKF1": ("Qffffff", "TimeUS,PN,PE,PD,VN,VE,VD"),
        "ATT": ("Qfff", "TimeUS,Roll,Pitch,Yaw"),
        "IMU": ("Qfff", "TimeUS,GyrX,GyrY,GyrZ"),
        "RCOU": ("QHHHH", "TimeUS,C1,C2,C3,C4"),
    }
    for i, (name, (codes, columns)) in enumerate(types.items()):
        size, texts = 3 + struct.calcsize("<" + codes), (name, codes, columns)
        if binary and not i:
            yield b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", 128, 89, b"FMT", b"BBnNZ", b"")
        packed = b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", i, size, *map(str.encode, texts))
        yield packed if binary else f"FMT, {i}, {size}, {', '.join(texts)}\n".encode()
    for stamp, motion, turning, pulses in ardupilot_rows(minutes):
        records: list[Sequence[float]] = [motion, [*np.degrees(turning[:3])], turning[3:], pulses]
        for i, ((name, (codes, _)), values) in enumerate(zip(types.items(), records, strict=True)):
            packed = b"\xa3\x95" + struct.pack("<B" + codes, i, stamp, *values)
            yield packed if binary else f"{name}, {stamp}, {', '.join(f'{v:.6g}' for v in values)}\n".encode()


def tlog_blocks(minutes: int) -> Iterator[bytes]:
    from pymavlink.dialects.v20.ardupilotmega import MAVLink

    mav = MAVLink(None, 1, 1)
    for stamp, motion, turning, pulses in ardupilot_rows(minutes):
        for message in (
            mav.local_position_ned_encode(stamp // 1000, *motion),
            mav.attitude_encode(stamp // 1000, *turning),
            mav.servo_output_raw_encode(stamp % 2**32, 0, *pulses, 0, 0, 0, 0),
        ):
            yield struct.pack(">Q", 17 * 10**14 + stamp) + message.pack(mav)


def table_blocks(kind: str, minutes: int) -> Iterator[bytes]:
    import h5py
    import pyarrow.parquet
    from scipy.io import savemat

    names = [name.replace(".", "_") for name in NAMES]
    columns = dict(zip(names, np.tile(minute(), (minutes, 1)).T, strict=True))
    columns["time"], file = np.arange(minutes * BLOCK) / RATE, io.BytesIO()
    if kind == "parquet":
        pyarrow.parquet.write_table(pyarrow.table(columns), file)
    elif kind == "matlab":
        savemat(file, columns)
    else:
        with h5py.File(file, "w") as content:
            content.update(columns)
    yield file.getvalue()


WRITERS: dict[str, Callable[[int], Iterator[bytes]]] = {
    "csv": csv_blocks,
    "sd_card": sd_blocks,
    "dataflash": partial(dataflash_blocks, True),
    "dataflash_text": partial(dataflash_blocks, False),
    "tlog": tlog_blocks,
    **{kind: partial(table_blocks, kind) for kind in ("parquet", "hdf5", "matlab")},
}


def peak_megabytes() -> float:
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def measure(path: Path) -> dict[str, float]:
    for module in (
        "scipy.signal",
        "scipy.io",
        "h5py",
        "pyarrow.parquet",
        "pymavlink.DFReader",
        "pymavlink.dialects.v20.ardupilotmega",
    ):
        import_module(module)
    memory, start = peak_megabytes(), time.process_time()
    samples = len(read_log(path, "crazyflie").time)
    return {
        "samples": samples,
        "seconds": time.process_time() - start,
        "megabytes": peak_megabytes() - memory,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=3, help="the length of the shorter log")
    minutes = parser.parse_args().minutes
    results: dict[str, object] = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log")
        for name, blocks in WRITERS.items():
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
