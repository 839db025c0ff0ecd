import pytest

from breakoutd.notify import wording
from tests.made_events import event, revert

CASES = [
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
