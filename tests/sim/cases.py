"""Each fault on several vehicles, with the most that each of its figures may be."""

from dataclasses import dataclass, replace

from sim import faults
from sim.vehicles import RIGS

NAN = float("nan")


@dataclass(frozen=True)
class Case:
    fault: object
    rig: str
    arguments: dict
    limits: dict

    @property
    def name(self):
        arguments = ", ".join(f"{key}={value}" for key, value in self.arguments.items())
        return f"{self.fault.__name__}({self.rig}{', ' * bool(arguments)}{arguments})"

    def measure(self, **changes):
        """`changes` are those of the Rig, such as its gains."""
        return self.fault(replace(RIGS[self.rig], **changes), **self.arguments)

    def misses(self, figures):
        return {key: figures[key] for key, limit in self.limits.items() if not figures[key] <= limit}


def each(fault, limits, *flights):
    return [Case(fault, rig, arguments, limits) for rig, arguments in flights]


CASES = [
    *each(
        faults.undeclared_delay,
        {"ringing": 1, "chatter_ratio": 2},
        ("crazyflie", {"extra": 0.03}),
        ("quad", {"extra": 0.03}),
        ("octocopter", {"extra": 0.025}),
    ),
    *each(
        faults.held_samples, {"error": 0.05, "ringing": 1}, ("crazyflie", {"rate": 10}), ("quad", {"rate": 8})
    ),
    *each(
        faults.held_samples_in_a_current,
        {"thrust": 3, "error": 0.05},
        ("rov", {"rate": 5, "current": (0.2, 0, 0)}),
        ("rov", {"rate": 3, "current": (0.1, -0.15, 0)}),
    ),
    *each(
        faults.signal_lost,
        {"tilt": 30, "lasting_error": 0.01},
        ("crazyflie", {"start": 4.0}),
        ("crazyflie", {"start": 5.2}),
        ("quad", {"start": 4.6}),
        ("hexacopter", {"start": 4.0, "names": ("position",)}),
    ),
    *each(
        faults.ignored_field,
        {"difference": 0, "invalid": 0},
        ("crazyflie", {"quaternion_xyzw": NAN, "rate_body": NAN, "angular_acceleration_body": NAN}),
        ("omnibase", {"position": (0, 0, NAN), "snap": NAN}),
    ),
    *each(
        faults.optical_flow,
        {"tilt": 5},
        ("crazyflie", {"coupling": 0.1}),
        ("crazyflie", {"coupling": -0.1}),
        ("small quad", {"coupling": 0.1}),
        ("quad", {"coupling": -0.1}),
        ("quad on physics", {"coupling": -0.15}),
    ),
    *each(
        faults.wrong_heading,
        {"error": 0.05},
        ("quad", {"degrees": 20}),
        ("hexacopter", {"degrees": -20, "wind": 7.0}),
        ("crazyflie", {"degrees": -20}),
    ),
    *each(
        faults.held_setpoints,
        {"at_limit": 0.02},
        ("crazyflie", {"rate": 10, "derivatives": False}),
        ("quad", {"rate": 5, "derivatives": False}),
    ),
    *each(
        faults.held_setpoints,
        {"at_limit": 0.02, "error": 0.02},
        ("crazyflie", {"rate": 10, "derivatives": True}),
    ),
    *each(
        faults.held_setpoints,
        {"at_limit": 0.02, "added_error": 0.005},
        ("hexacopter", {"rate": 20, "derivatives": True}),
    ),
    *each(
        faults.setpoint_jump,
        {"tilt": 25, "settling": 2.5},
        ("crazyflie", {"step": (0.5, 0, 0)}),
        ("quad", {"step": (-0.4, 0.4, 0.3)}),
    ),
    *each(
        faults.velocity_command,
        {"speed_error": 0.05, "height_error": 0.05},
        ("crazyflie", {"velocity": (1, 0, 0)}),
        ("quad", {"velocity": (-1.2, 1.6, 0), "position": (NAN, NAN, 1)}),
    ),
    *each(
        faults.yaw_step,
        {"settling": 3, "error": 0.1},
        ("quad", {"degrees": 178}),
        ("hexacopter", {"degrees": -135}),
        ("crazyflie", {"degrees": -178}),
    ),
    *each(
        faults.landing,
        {"tilt": 5, "moved": 0.05},
        ("crazyflie", {"told": "no"}),
        ("crazyflie", {"told": "by a timer"}),
        ("crazyflie", {"told": "by its feet"}),
        ("quad", {"told": "no", "drift": (-0.06, 0.06, 0)}),
    ),
    *each(
        faults.take_off,
        {"tilt": 15, "error": 0.05},
        ("crazyflie", {"degrees": (5, 0)}),
        ("quad", {"degrees": (-4, 5)}),
        ("octocopter", {"degrees": (0, 5), "speed": 0.3}),
    ),
    *each(
        faults.wait_in_wind,
        {"tilt": 25},
        ("crazyflie", {"wind": 6, "mass_factor": 1.05}),
        ("quad", {"wind": 7, "mass_factor": 1.1}),
    ),
    *each(faults.told_to_wait, {"moved": 0.05}, ("crazyflie", {"drift": 0.03}), ("quad", {"drift": 0.08})),
    *each(
        faults.growing_load,
        {"grounded": 0, "error": 0.3},
        ("hexacopter", {"growth": (0, 0, -0.5)}),
        ("quad", {"growth": (0.2, 0, -0.3)}),
        ("crazyflie", {"growth": (0, 0, 0.4)}),
    ),
    *each(faults.not_adapting, {"chatter_ratio": 1}, ("crazyflie", {}), ("quad", {})),
    *each(
        faults.slung_load,
        {"swing": 5},
        *(("quad", {"mass": 0.75, "rope": rope}) for rope in (0.6, 1.0, 2.0, 3.0)),
        ("hexacopter", {"mass": 0.8, "rope": 1.5, "hook": 0.05}),
        ("quad on physics", {"mass": 0.75, "rope": 2.0}),
    ),
    *each(
        faults.yaw_torque,
        {"error": 0.1, "blame": 0.1},
        ("small quad", {"torque": 0.09}),
        ("quad", {"torque": -0.12}),
    ),
    *each(
        faults.off_centre_load,
        {"excursion": 0.5},
        ("small quad", {"share": 0.3, "offset": 0.1}),
        ("quad", {"share": 0.2, "offset": -0.15}),
    ),
    *each(
        faults.weak_rotor,
        {"error": 0.1, "excursion": 1, "yaw": 10},
        ("hexacopter", {"rotor": 0, "shares": (0.4, 0.0)}),
        ("octocopter", {"rotor": 3, "shares": (0.0,)}),
    ),
    *each(faults.weak_rotor, {"error": 0.1, "excursion": 1}, ("hexacopter", {"rotor": 1, "shares": (0.0,)})),
    *each(
        faults.one_way_thrusters,
        {"shortfall": 0.02, "saturated": 0},
        ("air bearing", {"force": (0.5, 0, 0)}),
        ("air bearing", {"force": (-0.6, 0.9, 0)}),
    ),
    *each(
        faults.real_states,
        {"chatter_ratio": 2},
        *(("imrc", {"name": name}) for name in ("log08", "log146", "log178", "log183")),
        ("imrc with its lag", {"name": "log171", "response_time": 0.03}),
    ),
]
