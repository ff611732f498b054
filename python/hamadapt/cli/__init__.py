"""The `hamadapt` command. Each subcommand is the function `command` of the module of its name."""

import sys
import warnings
from importlib import import_module, util
from typing import Any

import typer

from .._support.errors import HamadaptError, HamadaptWarning

__all__ = ["main"]

_COMMANDS = (
    "demo",
    "collect",
    "inspect",
    "calibrate",
    "train",
    "evaluate",
    "fly",
    "tune",
    "pilot",
    "export",
    "reproduce",
)
_EXTRAS = {
    "train": ("torch", "torchdiffeq", "scipy", "pandas", "matplotlib", "joblib", "cmaes"),
    "logs": ("pyulog", "rosbags", "pymavlink", "pyarrow", "h5py"),
    "pybullet": ("pybullet", "gymnasium", "transforms3d"),
    "rotorpy": ("rotorpy",),
    "mavlink": ("pymavlink", "serial"),
}


def _app() -> typer.Typer:
    app = typer.Typer(
        help="Learn disturbance features from flight logs, and fly them.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(lambda: None)
    for name in _COMMANDS:
        if util.find_spec(f"._{name}", __name__):
            app.command(name)(import_module(f"._{name}", __name__).command)
    return app


def _plain_warnings() -> None:
    """Show our own warnings as one line, without a place in the source."""
    usual = warnings.formatwarning

    def plain(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> str:
        ours = issubclass(category, HamadaptWarning)
        return f"warning: {message}\n" if ours else usual(message, category, *place, **more)

    warnings.formatwarning = plain


def main() -> None:
    """Run the command line. A user's mistake gives one message and exit status 2."""
    _plain_warnings()
    try:
        _app()(prog_name="hamadapt")
    except HamadaptError as error:
        message = str(error)
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        extras = [extra for extra, packages in _EXTRAS.items() if package in packages]
        if not extras:
            raise
        # Two extras bring pymavlink: one to fly, and one to read logs.
        extra = "mavlink" if "mavlink" in extras and sys.argv[1:2] == ["pilot"] else extras[0]
        message = f"this command needs {package}; install hamadapt with its [{extra}] extra"
    print(f"error: {message}", file=sys.stderr)
    sys.exit(2)
