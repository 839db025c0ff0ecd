from datetime import datetime

from tests.made_events import event, minutes_ago
from tests.waiting import eventually
from tests.workload import INTERVAL, START, stepped


async def test_a_chart_grows_with_the_window_and_still_draws_once_that_has_moved_on(running):
    samples = stepped(length=2000, host="a")
    async with running() as (_, client):

        async def get(path):
            return (await client.get(path)).json()

        async def rows_drawn(sent):
            async def taken():
                return [series["samples"] for series in (await get("/v1/series"))["items"]] == [sent]

            async def breakouts():
                return (await get("/v1/breakouts"))["items"]

            await client.post("/v1/samples", json=samples[:sent])
            await eventually(taken, "the samples")
            chart = await get(f"/v1/breakouts/{(await eventually(breakouts, 'a breakout'))[0]['id']}/chart")
            rows = [int(datetime.fromisoformat(time).timestamp() - START) // INTERVAL for time, _ in chart["points"]]
            assert [value for _, value in chart["points"]] == [
                sample["value"] for sample in samples[rows[0] : rows[-1] + 1]
            ]
            assert [marker["text"] for marker in chart["markers"]] == ["ours"]
            return rows

        for text, host in (("ours", "a"), ("theirs", "b")):
            marker = {"time": START + 299 * INTERVAL, "text": text, "labels": {"host": host}}
            await client.post("/v1/markers", json=marker)
        assert (await rows_drawn(340))[-1] == 339
        assert (await rows_drawn(400))[-1] == 399
        kept = await rows_drawn(2000)
        assert kept[0] < 250
        assert 305 < kept[-1] < 400


async def test_a_breakout_whose_samples_are_gone_still_has_its_markers(running):
    async with running() as (service, client):
        [published] = await service.backend.publish([event(minutes_ago(5))])
        await client.post("/v1/markers", json={"time": minutes_ago(30), "text": "Deploy"})
        chart = (await client.get(f"/v1/breakouts/{published.id}/chart")).json()
        assert (chart["points"], chart["breakout"]["open"], chart["markers"][0]["text"]) == ([], True, "Deploy")
        assert (await client.get("/v1/breakouts/unknown/chart")).status_code == 404
