"""Both backends publish a minor breakout's major form once."""

from breakoutd.index.store import Selection
from tests.breakoutd.backends.test_contract import make, reopen  # noqa: F401
from tests.made_events import event, minor, minutes_ago, proved


async def test_it_is_published_once_more_however_often_a_crash_replays_it(reopen):  # noqa: F811
    small = minor(event(minutes_ago(9)))
    grown = proved(small, minutes_ago(1))
    assert await (await reopen()).publish([small, small]) == [small]
    assert await (await reopen()).publish([small, grown, grown]) == [grown]
    backend = await reopen()
    assert await backend.publish([small, grown]) == []
    assert await backend.index.newest(Selection(), 9) == [grown]
    assert (await backend.index.arrivals(0, Selection(), 0))[1] == [(small.id, small), (f"{small.id}.major", grown)]
