"""`breakoutd publish`."""

from breakoutd.cli.files import InputFile, reads_file
from breakoutd.cli.flags import Config, Kafka, Url, client_settings


@reads_file
def publish(file: InputFile, kafka: Kafka = None, url: Url = None, config: Config = None) -> None:
    """Send a file's samples to a service, oldest first."""
    import asyncio

    from breakoutd.cli.output import counted, progress_bar, say
    from breakoutd.client import sending

    settings = client_settings(config, kafka, url)
    batch = file.read().batch
    left_out: dict[str, int] = {}
    with progress_bar("Sending", len(batch)) as advance:
        if url:
            left_out = sending.over_http(batch, url, settings, advance)
        else:
            asyncio.run(sending.through_kafka(batch, settings, advance))
    for reason, count in left_out.items():
        say(f"Note: the service left out {counted(count, 'sample')} ({reason}).")
    where = url or f"topic {settings.input_topics[0]}"
    say(f"Sent {counted(len(batch), 'sample')} of {len(batch.series):,} series to {where}.")
