"""What "what changed?" costs over 100,000 series: `python -m benchmarks.suspects_speed`.

Times are CPU time. The answer and detection take turns, and the median of the rounds counts. Detection is the bare
detector, with no decoding or ordering. Exits with 1 if the target is missed. It needs about 1.3 GB of memory.
"""

import sys
import time

import numpy as np

from benchmarks.stream_speed import SLICE, START, timed
from breakoutd.pipeline.derived.parts import SENT
from breakoutd.pipeline.questions.moves import ROWS_AT_ONCE, MoveQuery, Moves
from breakoutd.pipeline.questions.ranking import explain
from breakoutd.pipeline.quota import Quota
from breakoutd.pipeline.shard import Shard
from breakoutd.runtime.kernels import compile_pipeline
from breakoutd.samples import SECOND, Series
from breakoutd.settings import Settings
from edm.stream.bank import Bank
from edm.stream.policy import Policy

SERIES, SHARDS, METRICS = 100_000, 10, 50
HISTORY, TICKS, ROUNDS = 300, 30, 5
INTERVAL = 60 * SECOND
rng = np.random.default_rng(0)


def filled_shards() -> list[Shard]:
    """Their windows are full, and copies of a few hundred."""
    originals, times = Bank(), START + np.arange(HISTORY) * INTERVAL
    for _ in range(SLICE):
        originals.update(np.full(HISTORY, originals.add(Policy())), times, rng.normal(50, 5, HISTORY))
    data, quota = originals.dump(np.arange(SLICE)), Quota(SERIES)
    shards = [Shard(Settings(), quota) for _ in range(SHARDS)]
    for start in range(0, SERIES, SLICE):
        shard = shards[start // SLICE % SHARDS]
        series = [
            Series.of(f"metric_{chr(97 + n % 25)}{'xy'[n % 2]}", {"env": "prod", "host": f"host-{n // METRICS}"})
            for n in range(start, start + SLICE)
        ]
        shard.roster.adopt(series, shard.bank.load(data).tolist(), [SENT] * SLICE)
    return shards


def detect(shards: list[Shard], ticks: range) -> float:
    spent = 0.0
    for tick in ticks:
        for shard in shards:
            rows = np.fromiter(shard.series_at, np.int32)
            times, values = np.full(len(rows), START + tick * INTERVAL), rng.normal(50, 5, len(rows))
            began = time.process_time()
            shard.bank.update(rows, times, values)
            spent += time.process_time() - began
    return spent


def answer(shards: list[Shard], at: int) -> None:
    """Includes the trip as JSON, as if another replica held all the shards."""
    query = MoveQuery(at=at)
    found = Moves.model_validate_json(query.merge([query.put_to(shard) for shard in shards]).model_dump_json())
    assert explain(query, found).compared == SERIES


def main() -> int:
    compile_pipeline()
    shards = filled_shards()
    detect(shards, range(HISTORY, HISTORY + 1))
    rounds = []
    for start in range(HISTORY + 1, HISTORY + 1 + ROUNDS * TICKS, TICKS):
        detecting = detect(shards, range(start, start + TICKS))
        rounds.append((detecting, timed(lambda: answer(shards, START + (start - 10) * INTERVAL))))  # noqa: B023
    detecting, answering = np.median(rounds, axis=0)
    print(f"Detecting {TICKS} samples of each of {SERIES:,} series: {detecting:.2f} s")
    print(f"The answer: {answering:.2f} s, {answering / detecting:.2f} of that (target: at most 1)")
    print(f"A shard's lock is held for at most about {1000 * answering * ROWS_AT_ONCE / SERIES:.0f} ms at a time")
    return int(answering > detecting)


if __name__ == "__main__":
    sys.exit(main())
