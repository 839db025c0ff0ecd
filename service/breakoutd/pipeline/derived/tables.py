"""Records that kernels work on, and chains of them. Row 0 of every table stands for none."""

from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from breakoutd.pipeline.flow import with_room
from edm.kernels.jit import kernel

Item = TypeVar("Item")
Records = NDArray[np.void]


class Table(Generic[Item]):
    """Each row has an item, for what only Python needs. Freed rows are blank, and are used again."""

    def __init__(self, layout: np.dtype[np.void]) -> None:
        self.records = np.zeros(1, layout)
        self.items: dict[int, Item] = {}
        self._free: list[int] = []

    def add(self, item: Item, **fields: Any) -> int:
        row = self._free.pop() if self._free else len(self.items) + 1
        self.records, self.items[row] = with_room(self.records, row), item
        fill(self.records[row], **fields)
        return row

    def release(self, row: int) -> Item:
        self.records[row] = 0
        self._free.append(row)
        return self.items.pop(row)


def fill(record: Any, **fields: Any) -> None:
    for name, value in fields.items():
        record[name] = value


def grown(pool: Records) -> Records:
    """A pool is a table whose rows kernels take for themselves. Its free rows are chained from row 0."""
    longer = with_room(pool, len(pool) * 5 // 4)
    free(longer, np.arange(len(pool), len(longer)))
    return longer


def free(pool: Records, rows: NDArray[np.intp]) -> None:
    pool["next"][np.append(0, rows)] = np.append(rows, pool["next"][0])


def take_free(pool: Any) -> int:
    row: int = pool[0]["next"]
    pool[0]["next"] = pool[row]["next"]
    return row


def chain(records: Any, head: int) -> list[int]:
    """The rows that `next` leads through, oldest first. A new one is added at the head."""
    rows = []
    while head:
        rows.append(head)
        head = records[head]["next"]
    rows.reverse()
    return rows


@kernel
def chained(records: Any, rows: list[int]) -> int:
    """Make these rows a chain, and return its head."""
    head = 0
    for row in rows:
        records[row].next, head = head, row
    return head


compiled_take_free, compiled_chain = kernel(take_free), kernel(chain)
