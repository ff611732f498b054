"""A stand-in autopilot in lockstep, with a record of its true flight."""

import math
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from hamadapt import Vehicle
from hamadapt._stand_in.autopilot import StandIn
from hamadapt._stand_in.link import StandInLink
from hamadapt.autopilot import Pilot
from hamadapt.autopilot._link import mavlink

QUAD = Vehicle({"mass": 1.5, "autopilot": {}})
WIND = (3.0, -4.0, 0.0)
KINDS = pytest.mark.parametrize("kind", ["px4", "ardupilot"])
SAFE = {
    "px4": {"COM_OF_LOSS_T": 0.3, "COM_OBL_RC_ACT": 5},
    "ardupilot": {"GUID_OPTIONS": 8, "ATC_ANGLE_BOOST": 0, "GUID_TIMEOUT": 0.3}
    | {"FS_GCS_ENABLE": 7, "FS_GCS_TIMEOUT": 2.0},
}


def hovering(kind, flying=True):
    """In a wind of 5 m/s, 3 m up, held by its pilot."""
    stand_in = StandIn(kind)
    stand_in.parameters |= SAFE[kind.partition("-")[0]]
    stand_in.body.wind = WIND
    if flying:
        stand_in.armed, body = True, stand_in.body
        body.position = [10.0, -20.0, -3.0]
        for _ in range(500):
            body.advance(*body.steer((0, 0, 0), 0.02), 0.02)
    return stand_in


def assert_untouched(scene):
    assert not any(scene.asked(name) for name in ("DO_SET_MODE", "COMPONENT_ARM_DISARM", "NAV_TAKEOFF"))
    assert not [message for _, message in scene.autopilot.requests if message.get_type() == "PARAM_SET"]
    assert scene.autopilot.target is None


class Scene:
    """`rows` has the time, the position (north, east, down), the tilt, the throttle and the heading."""

    def __init__(self, kind, **settings):
        self.autopilot = hovering(kind, **settings)
        self.link = StandInLink(self.autopilot)
        self.link.on_tick, self.others = self.tick, []
        self.rows, self.modes, self.events, self.taken_over, self.struck = [], [], [], None, None

    def station(self, system, seen=True, streams=0):
        """A ground station. One that routes our link is not `seen`, and sets the rate of all `streams`."""
        codecs = [mavlink.MAVLink(SimpleNamespace(write=self.autopilot.feed), system, 190)]
        codecs += [mavlink.MAVLink(self.autopilot, system, 190)] * seen  # The autopilot passes it on.

        def act(ticks):
            if ticks % 200 == 1:
                for codec in codecs:
                    codec.heartbeat_send(mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, 0)
            if streams and ticks % 500 == 1:
                codecs[0].request_data_stream_send(1, 1, mavlink.MAV_DATA_STREAM_ALL, streams, 1)

        self.others.append(act)

    def die(self):
        """The program takes over, and is then heard no more."""
        self.at(0.2, self.link, up=False, down=False)

    def tick(self):
        autopilot, body = self.autopilot, self.autopilot.body
        for act in self.others:
            act(len(self.rows))
        tilt = math.acos(min(body.down[2], 1))
        self.rows.append([autopilot.time, *body.position, tilt, body.throttle, body.yaw])
        if self.modes[-1:] != [autopilot.mode]:
            self.modes.append(autopilot.mode)
        if self.taken_over is None and hasattr(autopilot.target, "thrust"):
            self.taken_over = autopilot.time
        while self.taken_over and self.events and autopilot.time >= self.taken_over + self.events[0][0]:
            self.struck = autopilot.time
            self.events.pop(0)[1]()

    def at(self, time, target, **values):
        """Set attributes so long after the take-over."""
        self.events.append((time, lambda: vars(target).update(values)))

    @contextmanager
    def pilot(self, vehicle=QUAD, model=None, **settings):
        with Pilot(self.link, vehicle, model, **{"rate": 50} | settings) as pilot:
            yield pilot

    def fly(self, trajectory, duration, output="attitude", **options):
        with self.pilot(output=output) as pilot:
            return pilot.fly(trajectory, duration, **options)

    def leave(self, seconds):
        """Let it fly on alone."""
        end = self.autopilot.time + seconds
        while self.autopilot.time < end:
            self.autopilot.advance()
            self.tick()

    def since(self, time):
        rows = np.array(self.rows)
        return rows[rows[:, 0] >= time]

    def asked(self, command, since=0.0):
        number = getattr(mavlink, f"MAV_CMD_{command}")
        return [
            m for time, m in self.autopilot.requests if time >= since and getattr(m, "command", 0) == number
        ]

    def assert_holds(self):
        """It ends in the autopilot's position hold, at rest and still high."""
        self.leave(9.0)
        assert self.modes == ["pilot", "ours", "hold"] and self.autopilot.armed, self.modes
        assert math.hypot(*self.autopilot.body.velocity) < 0.05
        assert self.since(self.taken_over)[:, 3].max() < -1.5
