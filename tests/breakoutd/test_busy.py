"""Whatever else keeps the service busy, a push is stored."""

import asyncio
import gzip
import threading
from concurrent.futures import ThreadPoolExecutor

from breakoutd.backends.sqlite import SqliteBackend
from breakoutd.sources.kafka_topics import KafkaTopics
from tests.waiting import eventually
from tests.workload import messages, stepped


async def test_a_push_needs_no_thread_of_the_default_pool(running):
    loop, done = asyncio.get_running_loop(), threading.Event()
    loop.set_default_executor(ThreadPoolExecutor(1))
    async with running() as (_, client):
        loop.run_in_executor(None, done.wait, 60)
        try:
            pushing = client.post("/v1/samples", content=gzip.compress(b"\n".join(messages(stepped()))))
            assert (await asyncio.wait_for(pushing, 20)).json()["accepted"] == 500
        finally:
            done.set()


async def test_a_slow_query_holds_up_no_append(tmp_path):
    backend, begun, done = SqliteBackend(tmp_path), threading.Event(), threading.Event()

    def slow(connection):
        rows = connection.execute("SELECT * FROM sqlite_master")
        rows.fetchone()
        begun.set()
        done.wait(60)

    query = asyncio.create_task(backend.index.database.run(slow))
    await eventually(begun.is_set, "the query")
    try:
        await asyncio.wait_for(backend.append([(0, b"record")]), 20)
        assert await backend.log_range(0) == range(1)
    finally:
        done.set()
        await query
        await backend.close()


async def test_gzipped_kafka_messages_are_not_decoded_on_the_event_loop(running, kafka, monkeypatch):
    threads, decode = set(), KafkaTopics._decode

    def watched(self, fetched, gathered):
        if fetched:
            threads.add(threading.current_thread())
        decode(self, fetched, gathered)

    monkeypatch.setattr(KafkaTopics, "_decode", watched)
    async with running(**kafka.settings):
        await asyncio.to_thread(kafka.send, [gzip.compress(b"\n".join(messages(stepped())))])
        await eventually(lambda: threads, "the message")
    assert threading.current_thread() not in threads
