"""Lets any replica answer for any series, by asking the replicas that own the other partitions."""

import asyncio
import time
from collections import defaultdict

import httpx
from fastapi import APIRouter, Request
from pydantic import BaseModel, ValidationError

from breakoutd.api.auth import Tokens
from breakoutd.api.body import read_body
from breakoutd.api.parameters import OpenService
from breakoutd.api.problems import Problem
from breakoutd.errors import Unavailable
from breakoutd.pipeline import queries
from breakoutd.pipeline.queries import Answer, SeriesQuery
from breakoutd.runtime.service import OWNER, Service

router = APIRouter(include_in_schema=False)

PATH = "/internal/series"
PATIENCE_SECONDS = 5
"""Long enough to ride out an orderly handover of partitions."""
RETRY_SECONDS = 0.1
MAX_INQUIRY_BYTES = 2**20


class Inquiry(BaseModel):
    partitions: list[int]
    question: SeriesQuery


class Replicas:
    def __init__(self, service: Service) -> None:
        self._service = service
        token = Tokens.of(service.settings).read
        headers = {"Authorization": b"Bearer " + token} if token else {}
        self._client = httpx.AsyncClient(headers=headers, timeout=PATIENCE_SECONDS, trust_env=False)  # type: ignore[arg-type]

    async def close(self) -> None:
        await self._client.aclose()

    async def ask(self, query: SeriesQuery) -> Answer:
        """Raises `Unavailable` rather than give an answer that leaves partitions out."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        answers: list[Answer] = []
        unanswered = list(range(self._service.backend.partitions))
        while True:
            asking = {
                asyncio.create_task(self._ask_owner(url, Inquiry(partitions=some, question=query))): some
                for url, some in (await self._by_owner(unanswered)).items()
            }
            unanswered, failure = [], None
            try:
                for task, partitions in asking.items():
                    try:
                        answers.append(await task)
                    except Unavailable as error:
                        unanswered, failure = unanswered + partitions, error
                        continue
                    if query.series_id is not None and answers[-1].series:
                        return answers[-1]
            finally:
                for task in asking:
                    if not task.cancel() and not task.cancelled():
                        task.exception()
            if failure is None:
                return queries.merge(answers, query)
            if time.monotonic() > deadline:
                raise failure
            await asyncio.sleep(RETRY_SECONDS)

    async def _by_owner(self, partitions: list[int]) -> dict[str, list[int]]:
        """This replica comes first, since it is the quickest to ask."""
        service = self._service
        urls = {note.key: note.body.decode() for note in await service.index.notes(OWNER)}
        owners: dict[str, list[int]] = defaultdict(list, {service.url: []})
        for partition in partitions:
            owners[service.url if partition in service.workers else urls.get(str(partition), service.url)].append(
                partition
            )
        return owners

    async def _ask_owner(self, url: str, inquiry: Inquiry) -> Answer:
        if url == self._service.url:
            return await _answer_here(self._service, inquiry)
        try:
            reply = await self._client.post(url + PATH, content=inquiry.model_dump_json())
            return Answer.model_validate_json(reply.raise_for_status().content)
        except httpx.HTTPStatusError as error:
            cause = f"answered {error.response.status_code}"
        except (httpx.HTTPError, httpx.InvalidURL, ValidationError) as error:
            cause = f"cannot be reached ({type(error).__name__})"
        raise Unavailable(f"the replica at {url}, which holds some of the series, {cause}", "replica")


@router.post(PATH)
async def answer_replica(service: OpenService, request: Request) -> Answer:
    try:
        inquiry = Inquiry.model_validate_json(await read_body(request, MAX_INQUIRY_BYTES))
    except ValidationError:
        raise Problem(400, "this route is for breakoutd's own replicas") from None
    return await _answer_here(service, inquiry)


async def _answer_here(service: Service, inquiry: Inquiry) -> Answer:
    shards = []
    for partition in set(inquiry.partitions):
        worker = service.workers.get(partition)
        if worker is None or worker.shard is None:
            why = "; ".join(service.health.troubles()) or "it is being handed to another replica"
            raise Unavailable(f"partition {partition} cannot be queried yet: {why}", "replica")
        shards.append(worker.shard)
    return await asyncio.to_thread(queries.ask, shards, inquiry.question)
