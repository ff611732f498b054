"""How the exported module starts and ends a flight in PX4's simulator, in 5 m/s of wind. Prints JSON.

    python -m bench.px4.conduct PATH/bin/px4

Each event is followed for some seconds. Distances, speeds and tilts are the truth's, from the event on. The
exit status is 1 if an event ends in another mode than it should, or tilts or sinks the vehicle too far.
"""

import math
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hamadapt import sim
from hamadapt.cli._output import print_json

from ._simulator import NOTHING, WIND, Array, Flight, Px4, along, arguments, isolate, simulator

MODES = {2: "Position", 4: "Hold", 5: "Return", 12: "Descend", 14: "Offboard", 18: "Land", 23: "hamadapt"}
SPEED = 5.0  # m/s, of the straight flights
CLIMB = 3.0  # m, of the take-off
MOST_TILT = 55.0  # degrees: PX4 and hamadapt both ask for 45 at most
MOST_HEIGHT_CHANGE = 1.0  # m, in an event that is no take-off or landing
MOST_TOUCHDOWN = 2.0  # m/s: PX4's own blind descent is at 0.7 to 1.5
HOME = 47.397742, 8.545594, 489.4  # SIH's latitude, longitude and height


def measure(flight: Flight, start: float) -> dict[str, Any]:
    truth = flight.truth(start)
    moved = truth[:, 1:4] - truth[0, 1:4]
    attitude = flight.table("vehicle_attitude_groundtruth", "q[1]", "q[2]")
    upright = 1 - 2 * (attitude[attitude[:, 0] >= start, 1:] ** 2).sum(axis=1)
    states = flight.table("vehicle_status", "nav_state")
    changes = states[1:][np.diff(states[:, 1]) != 0]
    result = {
        "speed": np.linalg.norm(truth[0, 4:]),
        "farthest": np.linalg.norm(moved[:, :2], axis=1).max(),
        "sank": moved[:, 2].max(),
        "rose": -moved[:, 2].min(),
        "tilt": math.degrees(math.acos(upright.min())),
        "final_speed": np.linalg.norm(truth[-1, 4:]),
        "modes": [
            [round(time - start, 3), MODES.get(int(mode), mode)] for time, mode in changes if time > start
        ],
        "mode": MODES.get(int(states[-1, 1])),
        "said": [text for text in flight.messages if "logger" not in text],
    }
    resets = flight.table(
        "vehicle_local_position", "xy_reset_counter", "z_reset_counter", "heading_reset_counter"
    )
    result["resets"] = resets[-1, 1:] - resets[0, 1:]
    if truth[0, 3] < -1 and truth[-1, 3] > -0.05:
        result["touchdown_speed"] = truth[truth[:, 3] < -0.05][-1, 6]
    faults = flight.table("hamadapt_status", "fault")
    if (faulty := faults[faults[:, 1] > 0, 0]).size:
        flags = flight.table("vehicle_control_mode", "flag_control_attitude_enabled")
        result["fault_after"] = faulty[0] - start
        result["px4_controls_after"] = flags[(flags[:, 1] > 0) & (flags[:, 0] > start), 0][0] - start
    return result


class Study:
    def __init__(self, px4: Px4) -> None:
        self.px4 = px4
        self.events: list[tuple[str, Path, float, tuple[str, ...]]] = []

    def watch(self, name: str, strike: Callable[[], object], seconds: float, *modes: str) -> None:
        """The log must have been started. It ends after `seconds`, or when PX4 disarms."""
        print(name, file=sys.stderr)
        start = self.px4.time
        strike()
        self.px4.wait(lambda: not self.px4.armed, seconds)
        self.events.append((name, self.px4.end_log(name.replace(" ", "-")), start, modes))

    def command(self, line: str) -> Callable[[], object]:
        return lambda: self.px4.shell(line)

    def prepare(self, place: Array, mode: str, motion: str = "hover") -> None:
        px4 = self.px4
        px4.hold(place)
        px4.pass_time(0.3)
        px4.shell("commander mode offboard")
        px4.settle(place)
        px4.shell(f"commander mode {mode}")
        px4.pass_time(5.0 if motion == "hover" else 0.5)
        px4.start_log()
        if motion == "straight":
            px4.stream = lambda now: ((math.nan, math.nan, place[2]), (SPEED, 0, 0), NOTHING, 0.0)
            px4.pass_time(3.5)
        elif motion == "eight":
            px4.stream = along(sim.figure_eight(), place, px4.time)
            px4.pass_time(2 * math.pi)  # to its fastest point

    def silence(self, line: str = "") -> None:
        if line:
            self.px4.shell(line)
        self.px4.stream = None

    def from_the_ground(self) -> None:
        px4 = self.px4
        px4.start_log()
        px4.arm("ext1")
        x, y, z = px4.position
        self.watch("take-off", lambda: px4.hold((x, y, z - CLIMB)), 8.0, "hamadapt")
        px4.start_log()
        descent = (x, y, math.nan), (0, 0, 0.6), NOTHING, 0.0
        self.watch("landing", lambda: setattr(px4, "stream", lambda now: descent), 20.0, "hamadapt")

    def in_the_air(self) -> None:
        px4, enter = self.px4, "commander mode ext1"
        place = px4.take_off()
        self.prepare(place, "auto:loiter")
        px4.stream = None
        self.watch("entry in a hover", self.command(enter), 3.0, "hamadapt")
        self.prepare(place, "offboard", "eight")
        self.watch("entry on a path", self.command(enter), 4.0, "hamadapt")
        self.prepare(place, "offboard", "straight")
        self.watch("entry at speed", lambda: self.silence(enter), 7.0, "hamadapt")
        self.prepare(place, "ext1", "straight")
        self.watch("exit at speed", self.command("commander mode auto:loiter"), 7.0, "Hold")
        self.prepare(place, "ext1", "straight")
        self.watch("setpoints stop", self.silence, 7.0, "hamadapt")

        self.prepare(place, "ext1", "eight")
        px4.sticks = 0, 0, 500, 0
        px4.pass_time(1.0)
        self.watch("sticks move", lambda: setattr(px4, "sticks", (0, 600, 500, 0)), 0.6, "Position")
        px4.sticks = 0, 0, 500, 0  # From now on, their loss would be a failsafe.

        self.prepare(place, "ext1", "straight")
        self.watch("geofence", self.command("param set GF_MAX_HOR_DIST 5"), 6.0, "Hold")
        px4.shell("param set GF_MAX_HOR_DIST 0")
        self.prepare(place, "ext1", "eight")
        self.watch("module stopped", self.command("hamadapt stop"), 3.0, "Return")
        px4.shell("hamadapt start")

        self.prepare(place, "ext1")
        self.silence()
        px4.pass_time(3.0)
        origin = f"commander set_ekf_origin {HOME[0] + 2e-4} {HOME[1] - 1e-4} {HOME[2] + 3}"
        self.watch("position reset", self.command(origin), 3.0, "hamadapt")
        px4.start_log()
        self.watch("heading reset", self.command("commander set_heading 20"), 3.0, "hamadapt")

        self.prepare(px4.position, "ext1", "eight")
        self.watch("position lost", self.command("param set SIM_GPS_USED 0"), 60.0, "Descend", "hamadapt")

    def refusal(self) -> dict[str, Any]:
        """On the ground. Only the motors' output uses the file's rotors."""
        px4 = self.px4
        px4.pass_time(8.0)  # The estimate settles.
        px4.shell("param set CA_ROTOR2_KM 0.05")
        px4.pass_time(0.5)
        state = px4.status()["state"]
        px4.shell("param set CA_ROTOR2_KM -0.05")
        return {"a rotor reversed in PX4": state}


def is_safe(name: str, row: dict[str, Any], modes: tuple[str, ...]) -> bool:
    if "touchdown_speed" in row:
        height = row["touchdown_speed"] < MOST_TOUCHDOWN and (name != "landing" or not row["modes"])
    elif name == "take-off":
        height = abs(row["rose"] - CLIMB) < MOST_HEIGHT_CHANGE
    else:  # A return chooses its own height.
        height = row["mode"] == "Return" or max(row["sank"], row["rose"]) < MOST_HEIGHT_CHANGE
    return bool(height and row["tilt"] < MOST_TILT and row["mode"] in modes)


def main() -> None:
    options = arguments(__doc__).parse_args()
    isolate()
    with tempfile.TemporaryDirectory() as temporary:
        parameters = dict(each.split("=") for each in options.set)
        with simulator(options.program, options.keep or Path(temporary), parameters) as px4:
            study = Study(px4)
            px4.set_wind(WIND, 60.0)
            result = {"controller": px4.status()["export"]} | study.refusal()
            study.from_the_ground()
            study.in_the_air()
        rows = {name: measure(Flight(log), start) for name, log, start, _ in study.events}
    for name, _, _, modes in study.events:
        rows[name]["safe"] = is_safe(name, rows[name], modes)
    print_json(result | {"events": rows})
    sys.exit(not all(row["safe"] for row in rows.values()))


if __name__ == "__main__":
    main()
