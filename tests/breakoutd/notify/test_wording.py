import pytest

from breakoutd.notify import wording
from tests.made_events import event, revert


def measured(before, after, unit):
    return event(0, before=before, after=after).model_copy(update={"unit": unit})


CASES = [
    (measured(9.3e8, 1.39e9, "B"), "up 49%, from 930 MB to 1.39 GB"),
    (measured(0.035, 1.2, "s"), "up 3,329%, from 35.0 ms to 1.20 s"),
    (measured(90_000, 600_000, "ms"), "up 567%, from 90.0 s to 10.0 min"),
    (measured(2500, 0, "B/s"), "down 100%, from 2.50 kB/s to 0 B/s"),
    (measured(0.02, 300, "s/s"), "up, from 20.0 ms/s to 300 s/s"),
    (measured(-0.002, 1.7e9, "s"), "up, from -2.00 ms to 1,700,000,000 s"),
    (measured(1.3901e9, 1.3904e9, "B"), "up, from 1.3901 GB to 1.3904 GB"),
    (measured(12, 24, "/s"), "up 100%, from 12.0/s to 24.0/s"),
    (measured(12, 24, "%"), "up 100%, from 12.0% to 24.0%"),
    (measured(0.95, 0.38, "%"), "down 60%, from 0.950 to 0.380"),
    (revert(event(0, kind="silence"), 1), "is back"),
    (event(0, before=41.2, after=63.0), "up 53%, from 41.2 to 63.0"),
    (event(0, before=2500, after=1250.5), "down 50%, from 2,500 to 1,251"),
    (event(0, before=0, after=0.0004), "up, from 0 to 0.000400"),
    (event(0, before=-10, after=-2.125), "up 79%, from -10.0 to -2.13"),
    (event(0, before=99.991, after=99.95), "down, from 99.99 to 99.95"),
    (event(0, before=1e-9, after=3e300), "up, from 1.00e-9 to 3.00e+300"),
    (event(0, before=1, after=26, kind="spread"), "spread up 2,500%, from 1.00 to 26.0"),
    (revert(event(0, kind="ramp"), 1), "ramp back down 33%, from 60.0 to 40.0"),
]


@pytest.mark.parametrize(("breakout", "words"), CASES)
def test_a_breakout_in_words(breakout, words):
    assert wording.in_words(breakout) == words
