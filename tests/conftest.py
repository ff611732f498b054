import os
import sys

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")  # The tests run in parallel already.


@pytest.fixture
def run(monkeypatch, capsys):
    """Runs a command in this process, and gives its exit code, its output and its errors."""
    from hamadapt.cli import main  # after the number of threads is set

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["hamadapt", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call
