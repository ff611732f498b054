"""Prints what hamadapt and the named extras require, so that make can install it before the wheel exists."""

import sys
from pathlib import Path

import tomli

project = tomli.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
print(*project["dependencies"], sep="\n")
for extra in sys.argv[1:]:
    print(*project["optional-dependencies"][extra], sep="\n")
