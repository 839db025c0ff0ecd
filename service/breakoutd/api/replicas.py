"""Lets any replica answer for any series, by asking the replicas that own the other partitions."""

import asyncio
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any, cast

import httpx
from fastapi import APIRouter, Depends, Request, Response
from pydantic import BaseModel, ValidationError

from breakoutd.api.auth import Tokens
from breakoutd.api.body import read_body
from breakoutd.api.parameters import OpenService
from breakoutd.api.problems import Problem
from breakoutd.errors import Unavailable
from breakoutd.pipeline.questions.base import Question, Reply
from breakoutd.pipeline.questions.forerunners import ForerunnersQuery
from breakoutd.pipeline.questions.moves import MoveQuery
from breakoutd.pipeline.questions.queries import SeriesQuery
from breakoutd.pipeline.questions.since_deploy import PeersQuery, ProgressQuery
from breakoutd.runtime.service import OWNER, Service

router = APIRouter(include_in_schema=False)

QUESTIONS: list[type[Question[Any]]] = [ForerunnersQuery, MoveQuery, PeersQuery, ProgressQuery, SeriesQuery]

PATH = "/internal/"
PATIENCE_SECONDS = 5
"""Long enough to ride out an orderly handover of partitions."""
RETRY_SECONDS = 0.1
MAX_INQUIRY_BYTES = 2**20


class Inquiry(BaseModel):
    partitions: list[int]
    question: dict[str, Any]


class Replicas:
    def __init__(self, service: Service) -> None:
        self._service = service
        token = Tokens.of(service.settings).read
        headers = {"Authorization": b"Bearer " + token} if token else {}
        self._client = httpx.AsyncClient(headers=headers, timeout=PATIENCE_SECONDS, trust_env=False)  # type: ignore[arg-type]
        # A thread a partition: queries that wait for a busy shard queue there, and hold up nothing else.
        self._threads: dict[int, ThreadPoolExecutor] = defaultdict(lambda: ThreadPoolExecutor(1, "query"))

    async def close(self) -> None:
        for thread in self._threads.values():
            thread.shutdown(wait=False, cancel_futures=True)
        await self._client.aclose()

    async def ask(self, question: Question[Reply]) -> Reply:
        """Raises `Unavailable` rather than give an answer that leaves partitions out."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        answers: list[Reply] = []
        unanswered = list(range(self._service.backend.partitions))
        while True:
            asking = {
                asyncio.create_task(self._ask_owner(url, some, question)): some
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
                    if question.settled_by(answers[-1]):
                        return answers[-1]
            finally:
                for task in asking:
                    if not task.cancel() and not task.cancelled():
                        task.exception()
            if failure is None:
                return await asyncio.to_thread(question.merge, answers)
            if time.monotonic() > deadline:
                raise failure
            await asyncio.sleep(RETRY_SECONDS)

    async def ask_here(self, partitions: list[int], question: Question[Reply]) -> Reply:
        """Raises `Unavailable` unless this replica holds them all."""
        shards, workers = {}, dict(self._service.workers)
        for partition in partitions:
            worker = workers.get(partition)
            if worker is None or worker.shard is None:
                why = "; ".join(self._service.health.troubles()) or "it is being handed to another replica"
                raise Unavailable(f"partition {partition} cannot be queried yet: {why}", "replica")
            shards[partition] = worker.shard
        answers: list[Reply] = []
        for partition, shard in shards.items():
            answers.append(await asyncio.wrap_future(self._threads[partition].submit(question.put_to, shard)))
            if question.after_publishing:
                await workers[partition].published()
            if question.settled_by(answers[-1]):
                break
        return await asyncio.to_thread(question.merge, answers)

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

    async def _ask_owner(self, url: str, partitions: list[int], question: Question[Reply]) -> Reply:
        if url == self._service.url:
            return await self.ask_here(partitions, question)
        inquiry = Inquiry(partitions=partitions, question=question.model_dump())
        try:
            reply = await self._client.post(url + PATH + question.name, content=inquiry.model_dump_json())
            return cast(Reply, question.reply.model_validate_json(reply.raise_for_status().content))
        except httpx.HTTPStatusError as error:
            cause = f"answered {error.response.status_code}"
        except (httpx.HTTPError, httpx.InvalidURL, ValidationError) as error:
            cause = f"cannot be reached ({type(error).__name__})"
        raise Unavailable(f"the replica at {url}, which holds some of the series, {cause}", "replica")


async def _replicas(request: Request, service: OpenService) -> Replicas:
    replicas: Replicas = request.app.state.replicas
    return replicas


AllReplicas = Annotated[Replicas, Depends(_replicas)]


@router.post(PATH + "{name}")
async def answer_replica(replicas: AllReplicas, request: Request, name: str) -> Response:
    try:
        inquiry = Inquiry.model_validate_json(await read_body(request, MAX_INQUIRY_BYTES))
        question = {kind.name: kind for kind in QUESTIONS}[name].model_validate(inquiry.question)
    except (ValidationError, KeyError):
        raise Problem(400, "this route is for breakoutd's own replicas") from None
    reply = await replicas.ask_here(inquiry.partitions, question)
    return Response(reply.model_dump_json(), media_type="application/json")
