"""`breakoutd publish`."""

from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated

import typer

from breakoutd.cli.files import InputFile, reads_file
from breakoutd.cli.flags import Config, Kafka, Url, client_settings
from breakoutd.cli.prometheus import read_parts
from breakoutd.errors import UserError

if TYPE_CHECKING:
    from breakoutd.client.warm_up import Overlap
    from breakoutd.samples import Batch
    from breakoutd.settings import Settings

Labels = Annotated[
    list[str] | None,
    typer.Option(
        "--label",
        metavar="NAME=VALUE",
        help="Add a label to every series that lacks it. NAME= leaves out one of Prometheus' external labels. "
        "May be repeated.",
        show_default=False,
    ),
]


@reads_file
def publish(file: InputFile, kafka: Kafka = None, url: Url = None, label: Labels = None, config: Config = None) -> None:
    """Send a file's samples, or history from Prometheus, to a service, oldest first."""
    import asyncio

    from breakoutd.cli.output import counted, progress_bar, say
    from breakoutd.client import sending
    from breakoutd.client.warm_up import relabelled

    queried = file.queried()
    settings = client_settings(config, kafka, url)
    labels = _labels(label or [], queried)
    left_out: Counter[str] = Counter()
    sent, series = 0, set[int]()

    def send(batch: "Batch", advance: Callable[[int], None] = lambda count: None) -> None:
        nonlocal sent
        if url:
            left_out.update(sending.over_http(batch, url, settings, advance))
        else:
            asyncio.run(sending.through_kafka(batch, settings, advance))
        sent += len(batch)
        series.update(one.id for one in batch.series if one.bound is None)

    overlap = None
    if queried:
        overlap = _warm_up(queried, url, labels, send)
    else:
        batch = relabelled(file.read().batch, labels)
        with progress_bar("Sending", len(batch)) as advance:
            send(batch, advance)
    for reason, count in left_out.items():
        say(f"Note: the service left out {counted(count, 'sample')} ({reason}).")
    if overlap and overlap.missed:
        late = (
            f"the history of {overlap.missed:,} of {len(series):,} series came too late, since the service already "
            "has newer samples of them; publish to a new data_dir or group before the live feed starts"
        )
        if overlap.missed == len(series):
            raise UserError(late)
        say(f"Note: {late}.")
    elif overlap and overlap.held_back:
        say(f"Note: the service already had {counted(overlap.held_back, 'sample')}.")
    where = url or f"topic {settings.input_topics[0]}"
    say(f"Sent {counted(sent, 'sample')} of {len(series):,} series to {where}.")


def _labels(flags: list[str], queried: "Settings | None") -> dict[str, str]:
    """Those given, over those that remote write would add."""
    import asyncio

    from breakoutd.cli.output import say
    from breakoutd.logs import series_name
    from breakoutd.sources.prometheus.external_labels import external_labels

    if not all(flag.find("=") > 0 for flag in flags):
        raise UserError("--label takes NAME=VALUE")
    given = {name: value for name, _, value in (flag.partition("=") for flag in flags)}
    external = asyncio.run(external_labels(queried)) if queried else {}
    labels = {name: value for name, value in (external | given).items() if value}
    if added := {name: value for name, value in labels.items() if name not in given}:
        say(f"Note: adding {series_name('', added)}, as this server's remote write does.")
    return labels


def _warm_up(
    settings: "Settings", url: str | None, labels: dict[str, str], send: "Callable[[Batch], None]"
) -> "Overlap | None":
    import httpx

    from breakoutd.cli.output import say
    from breakoutd.client.http import connect
    from breakoutd.client.warm_up import UNCHECKED, Overlap, relabelled

    def take(batch: "Batch", done: float) -> None:
        if len(batch := relabelled(batch, labels)):
            send(overlap.newer(batch) if overlap else batch)

    with ExitStack() as stack:
        overlap = None
        if url:
            client = connect(httpx.Client, url, settings)
            overlap = Overlap(stack.enter_context(client), lambda text: say(f"Note: {text}."))
        # The live feed brings every sample. Rates over longer steps are smoother, and would teach too little noise.
        read_parts(settings, take, "Sending", thin="prometheus_step" in settings.model_fields_set)
    if not url:
        say(f"Note: the service cannot be asked through Kafka; {UNCHECKED}.")
    return overlap
