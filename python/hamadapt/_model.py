"""The model file: one safetensors file with the network, its prior and its vehicle."""

import json
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ._errors import HamadaptError
from ._files import read_bytes, resolve, write_bytes
from ._network import SIGNALS, Network
from ._types import Array, PathLike
from ._vehicle import Vehicle

FORMAT = 1
_SIZE_LIMIT = 4 * 2**20
_METADATA_KEY = "hamadapt"


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Learned disturbance features. Get one from `load_model` or `hamadapt.learn.train`.

    Attributes:
        vehicle: The vehicle that it was trained for.
        training: A record of the training, for people to read; its keys may change.
    """

    vehicle: Vehicle
    _network: Network
    _check_input: Array  # (n, 17) signals
    _check_output: Array  # (n, 6, features): W there, as the trainer computed it
    training: dict[str, Any] = field(default_factory=dict)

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
        header = {"format": FORMAT, "vehicle": self.vehicle.to_dict(), "training": self.training}
        header["sha256"] = _digest(header, tensors)
        data = safetensors.numpy.save(tensors, {_METADATA_KEY: json.dumps(header)})
        _parse(data)  # Never replace a file by one that would not load.
        write_bytes(path, data)

    def __repr__(self) -> str:
        return f"<Model for {self.vehicle.name!r}: {self.features} features>"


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
        or signals.shape != (count, SIGNALS)
        or expected.shape != (count, 6, len(network.prior_mean))
    ):
        raise HamadaptError("the model file is corrupted: its check sample has the wrong shape")
    if not (np.abs(network(signals) - expected) <= 1e-4 * vehicle.authority[:, None]).all():
        raise HamadaptError("the network does not give the output that was recorded with it")
    return Model(vehicle, network, signals, expected, training)


def load_model(source: PathLike) -> Model:
    """Load a shipped model by its name, or a model file by its path, and verify it."""
    path = resolve(source, ".safetensors", "model")
    data = read_bytes(path, "model", _SIZE_LIMIT)
    try:
        return _parse(data)
    except HamadaptError as error:
        raise HamadaptError(f"{path}: {error}") from None


def as_model(source: Model | PathLike) -> Model:
    """A model as it is, or loaded from its name or path."""
    return source if isinstance(source, Model) else load_model(source)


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
    return np.diag(vehicle.mass_matrix)[vehicle.free_axes]
