"""Works out the suspects of each major incident while the windows still hold its change, and keeps them with it."""

import asyncio
import time

from breakoutd import clock
from breakoutd.api.replicas import Replicas
from breakoutd.api.suspects import breakouts_of, explain_with_markers
from breakoutd.errors import Unavailable
from breakoutd.health import report
from breakoutd.index.incidents import Incidents, Span
from breakoutd.index.open_breakouts import OpenRule
from breakoutd.index.store import Note, Selection
from breakoutd.index.suspects import SUSPECTS, write_suspects
from breakoutd.pipeline.questions.moves import MoveQuery, Moves
from breakoutd.pipeline.questions.ranking import start_of
from breakoutd.runtime.service import Service

MOST_KEPT = 5
LOOK_SECONDS = 0.5
REST = 4
"""After a refresh, none is made for this many times as long as it took. A new incident never waits for that."""


async def keep_suspects(service: Service, replicas: Replicas) -> None:
    """Works while this replica leads. Raises `Unavailable` where storage fails, and may then be run again."""
    await service.opened.wait()
    await service.compiled.wait()
    grown: dict[str, None] = {}
    spans: list[Span] = []
    seen, rested = 0, 0.0
    while not service.stopping.is_set():
        if service.leading():
            incidents = Incidents(service.index, OpenRule.now(service.settings), Selection())
            arrived = await service.index.last_sequence()
            # One round takes only so many, so it is followed by another.
            spans = await incidents.grown_since(seen) if spans or arrived != seen else []
            for span in spans:
                if await incidents.suspects(span) is None:
                    is_final = await _work_out(service, replicas, incidents, span, refresh=False)
                else:
                    is_final = not seen
                if not is_final:
                    grown[span.id] = None
            seen = arrived
            if grown and (started := time.monotonic()) >= rested:
                del grown[name := next(iter(grown))]
                now = await incidents.around(name)
                if now and not await _work_out(service, replicas, incidents, now, refresh=True):
                    grown[name] = None
                rested = time.monotonic() + REST * (time.monotonic() - started)
        else:
            seen, grown = 0, {}
        await asyncio.sleep(LOOK_SECONDS)


async def _work_out(service: Service, replicas: Replicas, incidents: Incidents, span: Span, refresh: bool) -> bool:
    """Returns False where the windows could not be asked. Its breakouts alone then name its first suspects."""
    if not (breakouts := await breakouts_of(incidents, span)):
        return True
    query = MoveQuery(at=start_of(breakouts))
    try:
        found, is_final = await replicas.ask(query), True
    except Unavailable as error:
        found, is_final = Moves(), False
        if not refresh:
            report(error.cause, f"{error}; the suspects of incident {span.id} go by its breakouts for now")
    if refresh and 2 * found.compared <= found.selected:
        return is_final  # Most windows have moved on, so the earlier answer is the better one.
    explanation = await explain_with_markers(service.index, query, found, breakouts)
    body = write_suspects([suspect for suspect in explanation.items if suspect.stands_out][:MOST_KEPT])
    await service.backend.put_notes([Note(SUSPECTS, span.id, clock.now(), body)])
    await service.backend.sync()
    return is_final
