"""The model file: one safetensors file with the network, its prior and its vehicle."""

import json
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ._network import SIGNAL_GROUPS, SIGNALS, Network
from ._physics import NAME as PHYSICS
from ._physics import physics_columns, physics_network
from ._support.errors import HamadaptError
from ._support.files import read_bytes, resolve, write_bytes
from ._support.types import Array, PathLike
from ._vehicle import Vehicle, as_vehicle

FORMAT = 3  # 2 adds the names of extra signals; 3 holds a vehicle of format 3
_CHECKS = 8  # inputs whose outputs are kept in the file
_SIZE_LIMIT = 4 * 2**20
_METADATA_KEY = "hamadapt"


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Disturbance features, learned or from physics. Get one from `load_model` or `hamadapt.learn.train`.

    Attributes:
        vehicle: The vehicle that it was trained for.
        training: A record of the training, for people to read; its keys may change.
        signals: The names of the extra signals that it reads, in the order that a step takes them.
    """

    vehicle: Vehicle
    _network: Network
    _check_input: Array  # (n, 17 + extra) signals
    _check_output: Array  # (n, 6, features): W there, as the trainer computed it
    training: dict[str, Any] = field(default_factory=dict)
    signals: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        names, count = self.signals, self._network.extra_signals
        if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
            raise HamadaptError("the model's signals must be a list of names")
        if len(names) != count or len(set(names)) != count:
            raise HamadaptError(f"the network reads {count} extra signals, but the model names {list(names)}")
        object.__setattr__(self, "signals", tuple(names))

    @property
    def features(self) -> int:
        """The number of learned columns."""
        return len(self._network.prior_mean)

    def save(self, path: PathLike) -> None:
        """Write the model file atomically."""
        import safetensors.numpy

        tensors = self._network.tensors() | {
            "check_input": np.ascontiguousarray(self._check_input, dtype=np.float64),
            "check_output": np.ascontiguousarray(self._check_output, dtype=np.float64),
        }
        header = {"format": 1, "vehicle": self.vehicle.to_dict(), "training": self.training}
        if self.signals:
            header |= {"format": 2, "signals": list(self.signals)}
        if self.vehicle._format == 3:
            header["format"] = 3
        header["sha256"] = _digest(header, tensors)
        data = safetensors.numpy.save(tensors, {_METADATA_KEY: json.dumps(header)})
        _parse(data)  # Never replace a file by one that would not load.
        write_bytes(path, data)

    def __repr__(self) -> str:
        reads = f", signals {', '.join(self.signals)}" if self.signals else ""
        return f"<Model for {self.vehicle.name!r}: {self.features} features{reads}>"


def model_of(
    vehicle: Vehicle, network: Network, training: dict[str, Any], signals: tuple[str, ...] = ()
) -> Model:
    """A model whose check sample is drawn around the middle of the network's inputs."""
    sample = np.zeros((_CHECKS, SIGNALS + network.extra_signals))
    spread = np.sin(np.arange(_CHECKS * len(network.input_index))).reshape(_CHECKS, -1)
    sample[:, network.input_index] = network.input_offset + spread / network.input_scale
    return Model(vehicle, network, sample, network.columns(sample), training, signals)


def physics_model(vehicle: Vehicle) -> Model:
    """The hand-written columns for this vehicle."""
    record = {"method": PHYSICS, "columns": [column.name for column in physics_columns(vehicle)]}
    return model_of(vehicle, physics_network(vehicle), record)


def _digest(header: dict[str, Any], tensors: dict[str, Array]) -> str:
    import hashlib

    digest = hashlib.sha256(json.dumps(header).encode())
    for name in sorted(tensors):
        digest.update(tensors[name].tobytes())
    return digest.hexdigest()


def _read_header(data: bytes) -> dict[str, Any]:
    length = int.from_bytes(data[:8], "little")
    if len(data) > 8 and data[8:9] != b"{":
        raise HamadaptError("not a safetensors model file")
    if len(data) < 8 + max(length, 1):
        raise HamadaptError("the model file is truncated: it ends inside its header")
    try:
        header = json.loads(json.loads(data[8 : 8 + length])["__metadata__"][_METADATA_KEY])
        version = int(header["format"])
    except KeyError:
        raise HamadaptError("not a hamadapt model, or corrupted: the header has no format version") from None
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise HamadaptError("the model file is corrupted: its header cannot be read") from None
    if version > FORMAT:
        raise HamadaptError(
            f"model format {version} is newer than this release reads ({FORMAT}); upgrade hamadapt"
        )
    return header


def _parse(data: bytes) -> Model:
    if len(data) > _SIZE_LIMIT:
        raise HamadaptError(f"the model is larger than {_SIZE_LIMIT // 2**20} MiB")
    import safetensors.numpy

    header = _read_header(data)
    try:
        tensors = safetensors.numpy.load(data)
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        raise HamadaptError(f"the model file is truncated or corrupted: {error}") from None
    if header.pop("sha256", None) != _digest(header, tensors):
        raise HamadaptError("the model file is corrupted: its checksum does not match")
    try:
        network = Network(**{item.name: tensors[item.name] for item in fields(Network)})
        signals, expected = tensors["check_input"], tensors["check_output"]
        vehicle, training = Vehicle(header["vehicle"]), header["training"]
    except KeyError as error:
        raise HamadaptError(f"the model file is corrupted: it lacks {error}") from None
    count = len(signals) if signals.ndim else 0
    if (
        not count
        or signals.shape != (count, SIGNALS + network.extra_signals)
        or expected.shape != (count, 6, len(network.prior_mean))
    ):
        raise HamadaptError("the model file is corrupted: its check sample has the wrong shape")
    if not (np.abs(network(signals) - expected) <= 1e-4 * vehicle.authority[:, None]).all():
        raise HamadaptError("the network does not give the output that was recorded with it")
    return Model(vehicle, network, signals, expected, training, header.get("signals", ()))


def load_model(source: PathLike, vehicle: Vehicle | PathLike | None = None) -> Model:
    """Load a shipped model by its name, or a model file by its path, and verify it.

    The name "physics" gives hand-written columns for `vehicle`. Other models carry their own vehicle.
    """
    if source == PHYSICS:
        if vehicle is None:
            raise HamadaptError('the model "physics" is built for a vehicle; name the vehicle too')
        return physics_model(as_vehicle(vehicle))
    path = resolve(source, ".safetensors", "model", (PHYSICS,))
    data = read_bytes(path, "model", _SIZE_LIMIT)
    try:
        return _parse(data)
    except HamadaptError as error:
        raise HamadaptError(f"{path}: {error}") from None


def as_model(source: Model | PathLike, vehicle: Vehicle | PathLike | None = None) -> Model:
    """A model as it is, or loaded from its name or path."""
    return source if isinstance(source, Model) else load_model(source, vehicle)


def for_vehicle(source: Model | PathLike, vehicle: Vehicle) -> Model:
    """The model as `vehicle` flies it, with or without its rotors, or a refusal."""
    model = as_model(source, vehicle)
    trained = model.vehicle
    if trained.tilts and vehicle.tilts and trained.owns_actuators != vehicle.owns_actuators:
        check_vehicle(replace(model, vehicle=trained.above_autopilot()), vehicle.above_autopilot())
        return _forces_for(model, vehicle)
    check_vehicle(model, vehicle)
    return model


def _forces_for(model: Model, vehicle: Vehicle) -> Model:
    """The model's force rows, reading the collective as the mean of that vehicle's actuators."""
    network = model._network
    ratio = model.vehicle.input_matrix[2].sum() / vehicle.input_matrix[2].sum()
    unit = np.where(np.isin(network.input_index, SIGNAL_GROUPS["collective"]), ratio, 1.0)
    network = replace(
        network,
        input_low=network.input_low * unit,
        input_high=network.input_high * unit,
        input_offset=network.input_offset * unit,
        input_scale=network.input_scale / unit,
        output_scale=network.output_scale * (np.arange(6) < 3),
    )
    return model_of(vehicle, network, model.training, model.signals)


def check_vehicle(model: Model, vehicle: Vehicle) -> None:
    """Refuse a model made for another vehicle. A payload or a new calibration is not another vehicle."""
    trained = model.vehicle
    if trained.kind != vehicle.kind or (trained.free_axes != vehicle.free_axes).any():
        cause = "they are different kinds of body"
    elif trained.actuators != vehicle.actuators:
        cause = f"it has {trained.actuators} actuators, not {vehicle.actuators}"
    elif (
        np.linalg.norm(trained.input_matrix - vehicle.input_matrix, axis=1)
        > 0.5 * np.linalg.norm(trained.input_matrix, axis=1) + 1e-9
    ).any():
        cause = "the actuators' order or layout differs"
    elif (np.abs(np.log2(_inertias(trained) / _inertias(vehicle))) > 1).any():
        cause = "mass or inertia differs by more than a factor of two"
    else:
        return
    raise HamadaptError(f"the model was made for vehicle {trained.name!r}, not {vehicle.name!r}: {cause}")


def _inertias(vehicle: Vehicle) -> Array:
    return np.diag(vehicle.mass_matrix)[vehicle.estimated_axes]
