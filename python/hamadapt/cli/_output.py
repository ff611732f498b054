"""What every command shares: results on standard output, progress and notes on standard error."""

import json
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from rich.console import Console
from rich.progress import Progress as Bars
from rich.progress import TaskID
from rich.table import Table
from rich.text import Text

from .._support.types import Progress

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]
SeedOption = Annotated[int, typer.Option(min=0, help="Seed of everything random.")]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def print_json(result: Any) -> None:
    """Print strict JSON, with null for a number that is not finite."""
    print(json.dumps(_plain(result), indent=2))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table whose cells stay text, whatever they hold."""
    table = Table(title=Text(title))
    for name in header:
        table.add_column(Text(name), overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 160).print(table)


def note(message: str) -> None:
    """Tell the user something that is not the result."""
    print(message, file=sys.stderr)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A progress callback: a bar for each stage on a terminal, elsewhere a line when a stage starts."""
    console = Console(stderr=True)
    tasks: dict[str, TaskID] = {}
    with Bars(
        console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bars:

        def update(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage.replace("[", r"\["), total=total)
                if not console.is_terminal:
                    note(f"{stage} ...")
            bars.update(tasks[stage], completed=done, total=total)

        yield update
