"""The generated files of an export: a controller's settings and its self-test, as C and C++ constants."""

import math
import re
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._config import Settings
from .._gains import Gains
from .._network import MAX_HIDDEN, Network
from .._support.errors import HamadaptError
from .._support.types import Array
from .._version import __version__
from ._recording import Recording

_WIDTH = 110


def _number(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, int | np.integer):
        return str(value)
    if math.isnan(value):
        return "std::numeric_limits<float>::quiet_NaN()"
    if abs(value) > float(np.finfo(np.float32).max):
        raise HamadaptError(f"{value:g} is too large for the firmware's floats; check the vehicle's units")
    return str(np.float32(value)) + "F"  # the shortest text that reads back as the same float


def _initializer(value: Any, depth: int = 0) -> str:
    """A C++ aggregate initializer. A mapping lists a structure's members in their order."""
    indent = "  " * (depth + 1)
    if isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        items = [f"/* {name} */ {_initializer(item, depth + 1)}" for name, item in value.items()]
    elif isinstance(value, list) or np.ndim(value) > 1:
        items = [_initializer(item, depth + 1) for item in value]
    elif np.ndim(value) == 1:
        lines = textwrap.wrap(", ".join(map(_number, value)), _WIDTH - len(indent), break_on_hyphens=False)
        return "{" + f"\n{indent}".join(lines) + "}"
    else:
        return _number(value)
    return "{\n" + "".join(f"{indent}{item},\n" for item in items) + "  " * depth + "}"


def _string(text: str) -> str:
    """A C string literal. All but the plainest characters are escaped, so that it stays text."""
    data = text.encode(errors="replace")
    return '"' + re.sub(rb"[^A-Za-z0-9 ._+-]", lambda found: b"\\%03o" % found[0][0], data).decode() + '"'


def _banner(settings: Settings) -> str:
    # Only these characters are safe in a comment: a backslash or a trigraph would continue the line.
    name = re.sub(r"[^A-Za-z0-9 ._+-]", "_", settings.vehicle.name)[:60]
    return (
        f"// Written by hamadapt {__version__}. To change it, export again.\n"
        f'// Vehicle "{name}", law {settings.law}, output {settings.output}, {1 / settings.dt:g} Hz.\n'
        "#pragma once\n\n"
    )


def _packed(network: Network) -> dict[str, Any]:
    """The members of hamadapt::Network, which holds its weights input by input and in SI units."""
    unit: Array = np.repeat(network.output_scale.astype(float), len(network.prior_mean))
    unused = np.zeros((MAX_HIDDEN - len(network.hidden_bias), len(unit)))
    order = np.arange(len(unit)).reshape(2, 3, -1).transpose(0, 2, 1).ravel()  # as Network::output
    output_weight = np.vstack([network.output_weight.T, unused, network.linear_weight.T]) * unit
    tensors = network.tensors()
    plain = ("input_index", "input_low", "input_high", "input_offset", "input_scale")
    return {
        "inputs": len(network.input_index),
        "features": len(network.prior_mean),
        **{name: tensors[name] for name in (*plain, "prior_mean", "prior_variance", "hidden_bias")},
        "hidden_weight": network.hidden_weight.T,
        "output_bias": (network.output_bias * unit)[order],
        "output_weight": output_weight[:, order],
        "signals": network.extra_signals,
    }


def sizes_header(settings: Settings, recording: Recording) -> str:
    """hamadapt_sizes.h, which is C."""
    names = ", ".join(map(_string, recording.signals)) or '""'
    network = settings.network()
    return (
        f"{_banner(settings)}"
        f"#define HAMADAPT_ACTUATORS {settings.vehicle.actuators}\n"
        f"#define HAMADAPT_COMMANDS {len(recording.command_tolerance)}  // the numbers that a step writes\n"
        f"#define HAMADAPT_OUTPUT_{settings.output.upper()} 1\n"
        f"#define HAMADAPT_SIGNALS {len(recording.signals)}\n"
        f"#define HAMADAPT_SIGNAL_NAMES {{{names}}}  // to initialise an array\n"
        f"#define HAMADAPT_NETWORK_INPUTS {1 if network is None else len(network.input_index)}\n"
        f"#define HAMADAPT_PERIOD {_number(settings.dt)}  // s\n"
        f"#define HAMADAPT_COMMAND_MAX {_number(settings.vehicle.command_max.max())}  // of any actuator\n"
        f"#define HAMADAPT_COMMAND_MIN {_number(settings.vehicle.command_min.min())}\n"
    )


def constants_header(settings: Settings, recording: Recording, tight: Gains | None) -> str:
    """hamadapt_constants.hpp."""
    actuators, columns = settings.vehicle.actuators, settings.network()
    config = settings.config()
    config["vehicle"] = {"actuators": actuators, **config["vehicle"]}
    config["vehicle"]["kind"] = f"hamadapt::Kind::k{settings.vehicle._kind.name.title().replace('_', '')}"
    config["law"] = f"hamadapt::Law::k{settings.law.title()}"
    config["output"] = f"hamadapt::Output::k{settings.output.title()}"
    network = "constexpr const hamadapt::Network<float, kFeatures>* kNetwork = nullptr;"
    if columns is not None:
        weights = _initializer(_packed(columns) | {"for_observer": settings.model is None})
        network = (
            f"constexpr hamadapt::Network<float, kFeatures> kWeights = {weights};\n"
            "constexpr const hamadapt::Network<float, kFeatures>* kNetwork = &kWeights;"
        )
    second = "constexpr const hamadapt::Gains<float>& kTightGains = kConfig.gains;"
    if tight is not None:
        second = f"constexpr hamadapt::Gains<float> kTightGains = {_initializer(vars(tight))};"
    # Room for the delay even while the steps come at twice the usual rate.
    history = math.ceil(2 * settings.delay / settings.dt) + 2
    return f"""{_banner(settings)}#include <limits>

#include "hamadapt/config.hpp"
#include "hamadapt_controller.h"

namespace hamadapt_constants {{

static_assert(HAMADAPT_ACTUATORS == {actuators} && HAMADAPT_COMMANDS == {len(recording.command_tolerance)} &&
                  HAMADAPT_SIGNALS == {len(recording.signals)} && HAMADAPT_PERIOD == {_number(settings.dt)},
              "hamadapt_sizes.h belongs to another export");

constexpr int kFeatures = {0 if columns is None else len(columns.prior_mean)};
constexpr int kHistory = {history};

constexpr hamadapt::Config<float, HAMADAPT_ACTUATORS> kConfig = {_initializer(config)};

{second}

{network}

// The self-test: what the Python controller made of a short sequence of states.
struct Sample {{
  hamadapt_state state;
  float signals[HAMADAPT_SIGNALS > 0 ? HAMADAPT_SIGNALS : 1];
  float command[HAMADAPT_COMMANDS];
  float disturbance[6];
}};

constexpr float kCommandTolerance[] = {_initializer(recording.command_tolerance)};
constexpr float kDisturbanceTolerance[] = {_initializer(recording.disturbance_tolerance)};
constexpr float kRecordedPeriod = {_number(recording.dt)};
constexpr float kRecordedSpecificForce[] = {_initializer(recording.specific_force)};
constexpr hamadapt_reference kRecordedReference = {_initializer(recording.reference)};
constexpr Sample kRecording[] = {_initializer(recording.samples)};

}}  // namespace hamadapt_constants
"""
