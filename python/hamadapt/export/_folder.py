"""Writing an export into a folder that may hold the user's own files."""

import hashlib
import json
import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath

from .._support.errors import HamadaptError
from .._support.files import read_bytes, write_bytes

MANIFEST = ".hamadapt-export.json"  # for each file, the digests under which an export may replace it
_FORMAT = 1


def _digest(data: bytes) -> str:
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()  # Git may change the line ends.


def _manifest(digests: Mapping[str, list[str]]) -> bytes:
    return json.dumps({"format": _FORMAT, "files": digests}, indent=1, sort_keys=True).encode()


def _read_manifest(out: Path) -> dict[str, list[str]]:
    path = out / MANIFEST
    if not path.exists():
        return {}
    data = read_bytes(path, "manifest", 2**22)
    with suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
        content = json.loads(data)
        digests = {name: [str(each) for each in known] for name, known in content["files"].items()}
        outside = any(Path(name).anchor or ".." in Path(name).parts for name in digests)
        if content["format"] == _FORMAT and not outside:
            return digests
    raise HamadaptError(f"{path}: is damaged, or from a newer hamadapt; export to a new folder")


def _stage(stage: Path, files: Mapping[str, bytes]) -> None:
    for name, data in files.items():
        (stage / name).parent.mkdir(parents=True, exist_ok=True)
        (stage / name).write_bytes(data)


def _update(out: Path, stage: Path, files: Mapping[str, bytes], digests: dict[str, list[str]]) -> None:
    earlier = _read_manifest(out)
    found = {
        name: _digest((out / name).read_bytes()) for name in {*files, *earlier} if (out / name).is_file()
    }
    changed = {name: data for name, data in files.items() if [found.get(name)] != digests[name]}
    for name in changed:
        blocked = any((out / folder).is_file() for folder in PurePosixPath(name).parents)
        if blocked or (os.path.lexists(out / name) and found.get(name) not in earlier.get(name, ())):
            cause = "was edited since the last export" if name in earlier else "is taken by a file of yours"
            raise HamadaptError(f"{out / name}: {cause}; move it away, or export to another folder")
    _stage(stage, changed)
    # With both sets of digests on record, an export that is cut short can be repeated.
    both = {name: earlier.get(name, []) + digests.get(name, []) for name in {*files, *earlier}}
    write_bytes(out / MANIFEST, _manifest(both))
    for name in changed:
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (stage / name).replace(out / name)
    for name in earlier.keys() - files.keys():
        if found.get(name) in earlier[name]:
            (out / name).unlink()
    write_bytes(out / MANIFEST, _manifest(digests))


def write_folder(out: Path, files: Mapping[str, bytes]) -> None:
    """A new folder appears whole. In an old one, only what an earlier export wrote is replaced or removed,
    by renaming, and only after all has been checked and written."""
    digests = {name: [_digest(data)] for name, data in files.items()}
    try:
        if out.exists() and not out.is_dir():
            raise HamadaptError(f"{out}: is a file, not a folder")
        stage = (out if out.exists() else out.parent) / f".{os.urandom(6).hex()}.partial"
        try:
            if out.exists():
                _update(out, stage, files, digests)
            else:
                _stage(stage, {**files, MANIFEST: _manifest(digests)})
                stage.rename(out)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        raise HamadaptError(f"{out}: cannot write: {error.strerror or error}") from None
