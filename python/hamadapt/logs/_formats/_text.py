"""CSV and TSV."""

import re
from pathlib import Path

from ..._support.files import text_encoding
from ..._support.log_columns import column_names
from ..._support.tables import TextTable
from ._source import Source


def read_text(path: Path, head: bytes) -> Source:
    """A column of vectors gives the same columns as a 2-D array of its name does."""
    table = TextTable(path, text_encoding(head))
    names = list(table.names)
    for cell, length in table.dialect.vectors.items():
        name = table.dialect.names[cell]
        start = table.names.index(f"{name}[0]")
        names[start : start + length] = column_names(re.sub(r"\W+", "_", name.lower()), length)
    own = dict(zip(names, table.names, strict=True))
    return Source(
        str(path),
        "csv",
        names,
        lambda wanted: dict(zip(wanted, table.load([own[name] for name in wanted]).values(), strict=True)),
        stamped=table.stamped,
        warnings=table.warnings,
        dropped=table.dropped,
    )
