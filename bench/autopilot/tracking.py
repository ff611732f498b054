"""Tracking above ArduPilot or PX4, in its own simulator, through `hamadapt pilot`. Prints JSON.

    python -m bench.autopilot.tracking ardupilot PATH/build/sitl/bin/arducopter --plot ardupilot.png
    python -m bench.autopilot.tracking px4 PATH/build/px4_sitl_default/bin/px4 --plot px4.png

hamadapt is told only the mass. Scored is (1.25 sin t, 0.75 sin 2t, 0) in 5 m/s of wind, from a new direction
in each flight: the RMS distance over two laps, after two to settle. The truth is measured from where the
vehicle truly was at the take-over. Each of our rows is one of these, with an output:

    mass         "physics", with the mass alone
    observer     the observer, with the mass alone
    onboard log  "physics", calibrated on the log that the autopilot itself has written so far
    calibrated   "physics", calibrated on our logs of random paths in other winds
    model        a model trained on those logs
"""

import math
import shutil
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hamadapt import sim
from hamadapt._support.plots import LAW_COLORS, new_figure, save_figure
from hamadapt._support.types import Array
from hamadapt.autopilot import _conduct as conduct
from hamadapt.autopilot._course import EASING, Course
from hamadapt.autopilot._setpoints import send_position
from hamadapt.cli._output import print_json

from ._autopilots import MASSES, PILOT_URL, Run, Station, arguments, simulator, vehicle_file, workplace
from ._own_gains import search_gains

HEIGHT = 10.0  # m
LAP = 2 * math.pi  # s
DURATION = 4 * LAP + EASING / 2  # s of the path, so that the easing starts when the fourth lap ends
WIND = 5.0  # m/s
TRAINING_WINDS = ((0.0, 0.0), (2.5, 200.0), (4.0, 310.0), (6.0, 100.0))  # m/s, and degrees
TRAINING_DURATION = 30.0  # s
TIMEOUT = 3.0  # s. On a busy machine the simulator itself can stand still for longer than the default.
OUTPUTS = ("attitude", "rates")
OWN, SEARCHED = "its own", "its own, searched"
_OURS = ("mass", "observer", "onboard log", "calibrated", "model")
ROWS = [*(f"{name}, {output}" for name in _OURS for output in OUTPUTS), OWN, SEARCHED]
_PLOTTED = {
    SEARCHED: ("its own controller, searched gains", "none"),
    "mass, attitude": ("ours, attitude", "physics"),
    "mass, rates": ("ours, rates", "composite"),
}


@dataclass(eq=False)
class Laps:
    """A flight by the autopilot's clock. `truth` has its own times in its first column."""

    time: Array
    estimate: Array
    reference: Array
    truth: Array

    def errors(self) -> tuple[Array, Array]:
        """Over the scored laps: the time in them and the offset from the reference, of estimate and truth."""
        start = self.time[0] + EASING / 2 + 2 * LAP
        moved = self.truth[:, 1:] - [
            np.interp(self.time[0], self.truth[:, 0], x) for x in self.truth[:, 1:].T
        ]
        wanted = np.column_stack([np.interp(self.truth[:, 0], self.time, x) for x in self.reference.T])
        first = np.column_stack([self.time - start, self.estimate - self.reference])
        second = np.column_stack([self.truth[:, 0] - start, moved - (wanted - self.estimate[0])])
        return first[abs(first[:, 0] - LAP) <= LAP], second[abs(second[:, 0] - LAP) <= LAP]


def _rms(rows: Array) -> float:
    return float(np.sqrt(np.mean(np.sum(rows[:, 1:] ** 2, axis=1))))


class Contest:
    def __init__(self, station: Station, folder: Path, flights: int) -> None:
        self.station, self.folder = station, folder
        self.vehicle = vehicle_file(MASSES[station.kind], folder)
        self.directions = [30 + 360 * k / flights for k in range(flights)]
        self.tracks: dict[str, list[Laps | None]] = {}
        self.calibrations: dict[str, Any] = {}
        self.lost_in_training = 0
        self.search: dict[str, Any] = {}
        self._training: dict[str, list[Path]] = {}

    def run(self, name: str, *arguments: object) -> dict[str, Any]:
        return Run.start(self.folder / name, *arguments).result(self.station)

    def pilot(self, name: str, vehicle: Path, *options: object) -> Laps | None:
        """None for a flight that was handed back early."""
        log = self.folder / f"{name}.csv"
        link = "--connect", PILOT_URL, "--vehicle", vehicle, "--set-parameters", "--log", log
        outcome = self.run(name, "pilot", *link, "--timeout", TIMEOUT, *options)
        self.station.wait(lambda: self.station.state and self.station.state.speed < 0.3)
        if outcome["cause"] != "finished":
            print(outcome["reason"], file=sys.stderr)
            return None
        rows = np.genfromtxt(log, delimiter=",", names=True)
        estimate, reference = (
            np.column_stack([rows[f"{stem}_{axis}"] for axis in "xyz"])
            for stem in ("position", "signal_reference")
        )
        return Laps(rows["time"], estimate, reference, self._truth(rows["time"]))

    def _truth(self, time: Array) -> Array:
        return np.asarray(self.station.truth_between(time[0] - 0.2, time[-1]))

    def own(self) -> Laps:
        """The autopilot's position controller, given position, velocity and acceleration at 100 Hz."""
        station, course = self.station, Course(sim.figure_eight(), DURATION)
        station.pass_time(3.0)
        first = state = conduct.next_state(station)
        station.setpoint, rows = None, []
        course.begin(first.position, 0.0)
        while (time := state.stamp - first.stamp) < course.end:
            reference = course.at(time)
            send_position(station, reference.position, reference.velocity, reference.acceleration)
            rows.append([state.stamp, *state.position, *reference.position])
            state = conduct.next_state(station)
        station.setpoint = lambda: conduct.send_stop(station)
        table = np.array(rows)
        return Laps(table[:, 0], table[:, 1:4], table[:, 4:], self._truth(table[:, 0]))

    def take_off(self) -> None:
        station = self.station
        conduct.wait_for_estimate(station, True)
        conduct.require_estimate(station)
        conduct.require_start(station, HEIGHT, 0.0)
        conduct.take_off(station, HEIGHT)

    def score(self, row: str, fly: Callable[[int], Laps | None]) -> None:
        for k, direction in enumerate(self.directions):
            self.station.set_wind(WIND, direction)
            self.tracks.setdefault(row, []).append(track := fly(k))
            print(row, track and [round(1e3 * _rms(rows)) for rows in track.errors()], file=sys.stderr)

    def fly_its_own(self, rows: list[str], budget: int) -> None:
        station = self.station
        station.request_streams(100.0)
        self.take_off()
        if OWN in rows:
            self.score(OWN, lambda _: self.own())
        if SEARCHED in rows:
            self.search = search_gains(station, budget)
            self.score(SEARCHED, lambda _: self.own())
            station.set(**self.search["stock"])
        conduct.hand_back(station)
        station.expected = ()
        station.request_streams(25.0)

    def training_logs(self, output: str) -> list[Path]:
        if output not in self._training:
            logs = self._training[output] = []
            for seed, wind in enumerate(TRAINING_WINDS):
                self.station.set_wind(*wind)
                path = "--trajectory", "wander", "--seed", seed, "--duration", TRAINING_DURATION
                if self.pilot(f"training-{output}-{seed}", self.vehicle, *path, "--output", output):
                    logs.append(self.folder / f"training-{output}-{seed}.csv")
            self.lost_in_training += len(TRAINING_WINDS) - len(logs)
        return self._training[output]

    def calibrated(self, name: str, logs: Callable[[], list[Path]]) -> Path:
        if not (fitted := self.folder / f"{name}.toml").exists():
            self.run(f"calibrate-{name}", "calibrate", *logs(), "--vehicle", self.vehicle, "--out", fitted)
            self.calibrations[name] = fitted.read_text()
        return fitted

    def onboard_log(self) -> list[Path]:
        """A copy, as the autopilot goes on writing it."""
        logs = [path for path in self.folder.rglob("*") if path.suffix.lower() in (".ulg", ".bin")]
        longest = max(logs, key=lambda path: path.stat().st_size)
        return [Path(shutil.copy(longest, self.folder / f"onboard{longest.suffix}"))]

    def fly_ours(self, row: str) -> None:
        name, output = row.split(", ")
        vehicle, model = self.vehicle, [] if name == "observer" else ["--model", "physics"]
        if name == "onboard log":
            vehicle = self.calibrated("onboard", self.onboard_log)
        elif name in ("calibrated", "model"):
            vehicle = self.calibrated(output, lambda: self.training_logs(output))
        if name == "model":
            model[1] = str(self.folder / f"{output}.safetensors")
            self.run(
                f"train-{output}",
                "train",
                *self.training_logs(output),
                "--vehicle",
                vehicle,
                "--out",
                model[1],
            )
        options = "--trajectory", "figure-eight", "--duration", DURATION, "--output", output, *model
        self.score(row, lambda k: self.pilot(f"{name.replace(' ', '-')}-{output}-{k}", vehicle, *options))

    def summary(self) -> dict[str, Any]:
        rows = {}
        for name, tracks in self.tracks.items():
            each = np.array([[_rms(rows) for rows in track.errors()] for track in tracks if track]).reshape(
                -1, 2
            )
            estimate, truth = each.mean(axis=0)
            rows[name] = {
                "from_estimate": estimate,
                "from_truth": truth,
                "each": each,
                "lost": tracks.count(None),
            }
        found = {"controllers": rows, "lost_in_training": self.lost_in_training}
        return found | {"vehicles": self.calibrations, "search": self.search}

    def plot(self, path: Path) -> None:
        """The first flight of its own controller, and of ours with the mass alone."""
        figure = new_figure(9, 3.0)
        above, distance = figure.subplots(1, 2)
        for name, (label, color) in _PLOTTED.items():
            if (track := next(filter(None, self.tracks.get(name, [])), None)) is None:
                continue
            time, *offsets = track.errors()[0].T
            eight = np.array([1.25 * np.sin(time), 0.75 * np.sin(2 * time)])
            above.plot(*(eight + offsets[:2]), color=LAW_COLORS[color], linewidth=1)
            distance.plot(time, 1e3 * np.linalg.norm(offsets, axis=0), color=LAW_COLORS[color], label=label)
            above.plot(*eight, "k--", linewidth=0.4)
        title = f"{self.station.stack.name}'s estimate, simulated"
        above.set(title=title, xlabel="east (m)", ylabel="north (m)", aspect="equal")
        distance.set(title="distance from the reference", xlabel="time (s)", ylabel="mm", ylim=(0, None))
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
        save_figure(figure, path)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--flights", type=int, default=5)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS, metavar="ROW", help="; ".join(ROWS))
    parser.add_argument("--budget", type=int, default=16, help="trials in the search for its own gains")
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    with (
        workplace(options.keep) as folder,
        simulator(options.kind, options.program, folder, options.speed) as station,
    ):
        contest = Contest(station, folder, options.flights)
        contest.fly_its_own(options.rows, options.budget)
        for row in options.rows:
            if row not in (OWN, SEARCHED):
                contest.fly_ours(row)
    print_json(contest.summary())
    if options.plot:
        contest.plot(options.plot)


if __name__ == "__main__":
    main()
