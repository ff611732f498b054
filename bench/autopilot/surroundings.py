"""`hamadapt pilot` among what users have around it, in ArduPilot's or PX4's simulator. Prints JSON.

    python -m bench.autopilot.surroundings ardupilot PATH/build/sitl/bin/arducopter
    python -m bench.autopilot.surroundings px4 PATH/build/px4_sitl_default/bin/px4

Each scene starts the simulator anew, and flies in 5 m/s of wind unless it is indoors.

    stations  MAVProxy routes the link; on ArduPilot, a station at the watched id, and an enforced id
    paths     --frame and --speed; the sticks; a glitch, and then the loss, of the GPS
    indoors   motion capture and no GPS, over a serial link; then the kill switch
    signed    ArduPilot with MAVLink 2 signing, over a serial link
    heavy     ArduPilot's 32.5 kg frame with rates, behind a relay that renames its parameters as 4.7.0 did
"""

import hashlib
import math
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from hamadapt.autopilot._link import mavlink
from hamadapt.cli._output import print_json

from ._autopilots import STATION_ID, STOCK, Run, Setup, arguments, simulator, workplace
from ._trials import HEIGHT, NEAR_PORT, Trials

Results = Iterator[tuple[str, dict[str, Any]]]
_TAKE_OFF = "--trajectory", "hover", "--duration", 0.1, "--set-parameters", "--take-off"
_MAVPROXY_PORT = 14610
_PASSPHRASE = "a quiet field"
_ALONG_TRACK = """import math
from hamadapt import Reference

def trajectory(t):
    c, s = math.cos(t / 2), math.sin(t / 2)
    motion = {"velocity": [c, s, 0], "acceleration": [-s / 2, c / 2, 0]}
    return Reference([2 * s, 2 - 2 * c, 0], **motion, yaw=t / 2, yaw_rate=0.5)
"""
_VISION = dict.fromkeys(
    ("EK3_SRC1_POSXY", "EK3_SRC1_POSZ", "EK3_SRC1_VELXY", "EK3_SRC1_VELZ", "EK3_SRC1_YAW"), 6
)
_SETUPS = {
    ("ardupilot", "indoors"): Setup(
        _VISION | {"GPS1_TYPE": 0, "VISO_TYPE": 1, "SERIAL5_PROTOCOL": 2, "RC8_OPTION": 31},
        options=("--serial5=sim:vicon:",),
    ),
    ("px4", "indoors"): Setup(
        {"EKF2_GPS_CTRL": 0, "SYS_HAS_GPS": 0, "EKF2_EV_CTRL": 11, "EKF2_HGT_REF": 3, "EKF2_EVP_NOISE": 0.03}
    ),
    ("ardupilot", "heavy"): Setup(
        model="octa-quad:@ROMFS/models/Callisto.json", defaults=("models/Callisto.param",)
    ),
}
_MASSES = {"heavy": 32.5}  # kg


def _kill(run: Run) -> None:
    run.process.kill()


def _vectors(log: Any, stem: str, axes: str = "xyz") -> Any:
    return np.column_stack([log[f"{stem}_{axis}"] for axis in axes])


@contextmanager
def _mavproxy(trials: Trials, program: Path, *options: str) -> Iterator[None]:
    """Between the relay and the pilot. Its modules that fetch maps or terrain are left out."""
    links = f"--master=udpin:127.0.0.1:{_MAVPROXY_PORT}", f"--out=127.0.0.1:{NEAR_PORT}"
    command = [
        "setpriv",
        "--pdeathsig=KILL",
        str(program),
        *links,
        "--daemon",
        "--no-state",
        "--default-modules=param,mode",
    ]
    trials.relay.near = _MAVPROXY_PORT
    with (
        (trials.folder / "mavproxy.txt").open("a") as text,
        subprocess.Popen(
            [*command, *options], cwd=trials.folder, stdin=subprocess.DEVNULL, stdout=text, stderr=text
        ) as process,
    ):
        try:
            trials.station.pass_time(5.0)
            yield
        finally:
            process.kill()
            trials.relay.near = NEAR_PORT


def stations(trials: Trials, mavproxy: Path) -> Results:
    station, own = trials.station, ("--source-system", 254, "--set-parameters")
    trials.run("first", *_TAKE_OFF, HEIGHT)
    if station.kind == "ardupilot":
        station.link.codec.srcSystem = 255
        yield "station at 255, check", trials.run("check")
        yield "station at 255, flight", trials.run("refused", "--trajectory", "hover")
        yield (
            "station at 255, --allow-drift, killed",
            trials.strike("drift", _kill, 2.0, 8.0, "--allow-drift"),
        )
        trials.hold()
        station.link.codec.srcSystem = station.target[0]  # It always hears its own system.
        station.set(MAV_OPTIONS=1)
        yield "enforced id", trials.run("enforced")
        yield "enforced id, --source-system", trials.run("known", "--source-system", 255)
        station.set(MAV_OPTIONS=0)
        station.link.codec.srcSystem = STATION_ID
        with _mavproxy(trials, mavproxy, "--source-system=251"):
            yield "MAVProxy at 251, check", trials.run("other")
    with _mavproxy(trials, mavproxy):
        yield "MAVProxy, check", trials.run("routed")
        found = trials.strike("through", _kill, 32.0, 8.0, *own, "--duration", 60, "--model", "physics")
    log = trials.log("through")
    steps, errors = np.diff(log["time"]), _vectors(log, "position") - _vectors(log, "signal_reference")
    found |= {
        "rate": 1 / steps.mean(),
        "longest_gap": steps.max(),
        "rms_error": math.sqrt(3 * np.mean(errors**2)),
    }
    yield "MAVProxy, own id, killed", found


def paths(trials: Trials, _: Path) -> Results:
    station, folder = trials.station, trials.folder
    station.sticks = {}
    trials.run("first", *_TAKE_OFF, 15.0)
    (folder / "turn.csv").write_text("x,y,z,yaw (deg)\n3,-2,16,100\n")
    found = trials.run("local", "--trajectory", folder / "turn.csv", "--frame", "local")
    log = trials.log("local")
    yaw = Rotation.from_quat(_vectors(log, "quaternion", "xyzw")[-1]).as_euler("xyz", degrees=True)[2]
    yield "--frame local", found | {"end": _vectors(log, "position")[-1], "yaw": yaw}
    (folder / "circle.py").write_text(_ALONG_TRACK)
    found = trials.run("heading", "--trajectory", folder / "circle.py", "--frame", "heading", "--duration", 6)
    log = trials.log("heading")
    nose = Rotation.from_quat(_vectors(log, "quaternion", "xyzw")).apply([1, 0, 0])[:, :2] @ [1, 1j]
    track = _vectors(log, "velocity_world", "xy") @ [1, 1j]
    yield (
        "--frame heading",
        found | {"nose_off_track": np.median(abs(np.angle(nose / track, deg=True))[abs(track) > 0.8])},
    )
    (folder / "leg.csv").write_text("x,y,z\n50,0,0\n")
    found = trials.run("far", "--trajectory", folder / "leg.csv", "--speed", 5, "--model", "physics")
    yield (
        "--speed",
        found | {"top_speed": np.linalg.norm(_vectors(trials.log("far"), "velocity_world"), axis=1).max()},
    )

    def push(_: Run) -> None:
        station.sticks = {"roll": 0.8}
        station.pass_time(1.0)
        station.sticks = {}

    yield "sticks", trials.strike("sticks", push, 2.0, 3.0, "--duration", 4)
    if station.kind == "px4":
        station.set(COM_RC_OVERRIDE=3)
        yield "sticks that override", trials.strike("override", push, 2.0, 3.0, "--duration", 4)
        lose = {"SIM_GPS_USED": 0}
    else:
        yield "GPS glitch", trials.strike("glitch", lambda _: station.set(SIM_GPS1_GLTCH_X=5e-4), 2.0, 4.0)
        station.set(SIM_GPS1_GLTCH_X=0)
        station.pass_time(12.0)
        lose = {"SIM_GPS1_ENABLE": 0}
    trials.hold()
    yield "GPS lost", trials.strike("lost", lambda _: station.set(**lose), 2.0, 18.0)


def indoors(trials: Trials, _: Path) -> Results:
    station, codec = trials.station, trials.station.link.codec
    station.set_wind(0.0, 0.0)
    station.sticks = None if station.kind == "px4" else {}
    station.tracking = trials.relay.serial = True
    if station.kind == "ardupilot":
        station.pass_time(10.0)
        codec.set_gps_global_origin_send(station.target[0], -353_632_610, 1_491_652_300, 584_000)
    flight = "--trajectory", "figure-eight", "--duration", 8, "--model", "physics"
    yield "flight", trials.run("flight", *flight, "--set-parameters", "--take-off", 3)
    again: tuple[object, ...] = ()
    if station.kind == "px4":  # It has landed, as it has no other hold.
        station.wait(lambda: not station.armed)
        again = "--take-off", 3
    yield "killed", trials.strike("killed", _kill, 2.0, 8.0, *again)
    station.wait(lambda: not (again and station.armed))

    def stop_motors(_: Run) -> None:
        if station.kind == "px4":  # Its heartbeat shows this as it shows the kill switch.
            station.send_command(mavlink.MAV_CMD_DO_FLIGHTTERMINATION, 1)
        else:
            station.sticks = {"kill": 1.0}

    yield "kill switch", trials.strike("switch", stop_motors, 2.0, 4.0, *again)


def signed(trials: Trials, _: Path) -> Results:
    station, folder = trials.station, trials.folder
    trials.relay.serial = True
    key = hashlib.sha256(_PASSPHRASE.encode()).digest()
    station.link.codec.setup_signing_send(*station.target, list(key), 1)
    for name, text in (("right", _PASSPHRASE), ("wrong", "another")):
        (folder / f"{name}.key").write_text(text + "\n")
    yield "no key", trials.run("unsigned")
    yield "wrong key", trials.run("wrong", "--signing-key", folder / "wrong.key", "--wait", 3)
    yield "flight", trials.run("flight", *_TAKE_OFF, 3, "--signing-key", folder / "right.key")


def _as_released(data: bytes, up: bool) -> bytes:
    """ArduCopter 4.7.0 has ATC_ACC_R_MAX and ATC_ACC_P_MAX in degrees, and not their older names."""
    if b"ATC_ACC" not in data:
        return data
    packets, codec = [], mavlink.MAVLink(None)
    for message in codec.parse_buffer(data) or []:
        name = getattr(message, "param_id", "")
        if name.startswith("ATC_ACC"):
            codec.srcSystem, codec.srcComponent, codec.seq = (
                message.get_srcSystem(),
                message.get_srcComponent(),
                message.get_seq(),
            )
            if up:
                old = name.replace("ACC_", "ACCEL_") if "ACC_" in name else "NONE"
                changed = codec.param_request_read_encode(
                    message.target_system, message.target_component, old.encode(), -1
                )
            else:
                new = name.replace("ACCEL_", "ACC_").encode()
                changed = codec.param_value_encode(
                    new,
                    message.param_value / 100,
                    message.param_type,
                    message.param_count,
                    message.param_index,
                )
            packets.append(changed.pack(codec))
        else:
            packets.append(bytes(message.get_msgbuf()))
    return b"".join(packets)


def heavy(trials: Trials, _: Path) -> Results:
    trials.relay.change = _as_released
    flight = "--trajectory", "figure-eight", "--duration", 15, "--output", "rates", "--model", "physics"
    found = trials.run("heavy", *flight, "--set-parameters", "--take-off", HEIGHT)
    up = Rotation.from_quat(_vectors(trials.log("heavy"), "quaternion", "xyzw")).apply([0, 0, 1])[:, 2]
    yield "renamed limit", found | {"most_tilt": math.degrees(math.acos(up.min()))}


SCENES: dict[str, Callable[[Trials, Path], Results]] = {
    scene.__name__: scene for scene in (stations, paths, indoors, signed, heavy)
}


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--scenes", nargs="+", choices=list(SCENES), default=list(SCENES))
    parser.add_argument("--mavproxy", type=Path, default=Path("mavproxy.py"), help="the program")
    options, found = parser.parse_args(), {}
    with workplace(options.keep) as place:
        for scene in options.scenes:
            if options.kind == "px4" and scene in ("signed", "heavy"):
                continue
            setup, folder = _SETUPS.get((options.kind, scene), STOCK), place / scene
            with simulator(options.kind, options.program, folder, options.speed, setup) as station:
                trials = Trials(station, folder, mass=_MASSES.get(scene))
                station.set_wind(5.0, 60.0)
                with closing(trials.relay):
                    for name, result in SCENES[scene](trials, options.mavproxy):
                        found[f"{scene}: {name}"] = result
                        last = result["said"].strip().splitlines()[-1:]
                        print(
                            name,
                            {k: v for k, v in result.items() if k not in ("said", "result")},
                            *last,
                            file=sys.stderr,
                        )
    print_json(found)


if __name__ == "__main__":
    main()
