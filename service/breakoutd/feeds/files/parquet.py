"""A Parquet file as a table, through the optional pyarrow."""

import numpy as np

from breakoutd.errors import UserError
from breakoutd.feeds.files import headings
from breakoutd.feeds.files.column import TEXT, Column
from breakoutd.feeds.files.tabular import Table
from breakoutd.feeds.limits import MAX_CELLS
from breakoutd.feeds.reasons import quote

MAGIC = b"PAR1"


def is_parquet(data: bytes) -> bool:
    """A CSV file may start with the same four letters, but not with the bytes of a page header after them."""
    return data.startswith(MAGIC) and (data.endswith(MAGIC) or data[4:5] == b"\x15")


def read_parquet(data: bytes, notes: list[str]) -> Table:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise UserError("Parquet needs pyarrow: install the extra 'breakoutd[parquet]', or pyarrow itself.") from None
    columns = []
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
            raise UserError(f"It has more than {MAX_CELLS:,} cells. Split it.")
        table = file.read().flatten()
        for number, (name, cells) in enumerate(zip(table.column_names, table.columns, strict=True), 1):
            if pyarrow.types.is_timestamp(cells.type) and cells.type.tz:
                cells = cells.cast(pyarrow.timestamp(cells.type.unit, "UTC"))
            try:
                coded = cells.cast(pyarrow.large_string()).fill_null("").combine_chunks().dictionary_encode()
            except (pyarrow.ArrowNotImplementedError, pyarrow.ArrowInvalid):
                notes.append(f"Ignored the column {quote(name)}, which holds {quote(str(cells.type))}.")
                continue
            heading = "" if name.startswith("__index_level_") else headings.tidy(name)  # pandas' unnamed index.
            texts, codes = np.array(coded.dictionary.to_pylist(), TEXT), coded.indices.to_numpy()
            columns.append(Column(heading, number, texts, codes, lambda row: f"Row {row + 1}"))
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise UserError(f"It is a damaged Parquet file: {quote(str(error))}.") from None
    if not columns or not table.num_rows:
        raise UserError("It has no rows of data.")
    return Table(columns)
