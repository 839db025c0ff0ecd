"""Who is paged on a real machine: Prometheus scrapes node_exporter and itself every 5 s, and writes to `serve`.

    python -m benchmarks.idle_machine --minutes 60 --hog-at 45 --keep /tmp/recording
    python -m benchmarks.idle_machine --replay /tmp/recording

Do nothing else on the machine meanwhile. A page is an incident that the webhook is told of. A recording is
Prometheus' own storage; its replay has no webhook, so there a page is an incident with a major breakout.
"""

import argparse
import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

from breakoutd.logs import series_name
from tests.needs import ROOT
from tests.process import Replica, run
from tests.prometheus import servers
from tests.receiver import Receiver
from tests.waiting import free_port, until

SCRAPE_SECONDS = 5
HOG_SECONDS = 600
AFTERMATH_SECONDS = 900
"""The load averages take this long to settle after the hog, and the machine is not idle until they have."""
SOONEST_SECONDS = 300
"""Nothing is major sooner than `major_after`."""
NAMED = 4
"""Series that are listed for a page."""


@contextlib.contextmanager
def hog():
    """Keeps every core busy. Each process also ends by itself, should this one be killed."""
    spin = f"import time\nend = time.monotonic() + {HOG_SECONDS}\nwhile time.monotonic() < end: pass"
    processes = [subprocess.Popen([sys.executable, "-c", spin]) for _ in range(os.cpu_count())]
    try:
        yield
    finally:
        for process in processes:
            process.kill()
            process.wait()


def record(folder, scratch, minutes, hog_at):
    """Gives the run's times, and each page as the time that it came and its breakouts."""
    node, own = (f"127.0.0.1:{free_port()}" for _ in range(2))
    pages = {}

    def answer(body):
        if (message := json.loads(body))["type"] == "breakouts.opened":
            _, breakouts = pages.setdefault(message["data"]["incident"]["id"], (time.time(), []))
            breakouts += message["data"]["breakouts"]
        return 204

    with contextlib.ExitStack() as stack:
        receiver = stack.enter_context(Receiver())
        receiver.answer = answer
        service = Replica(scratch / "service", **receiver.settings)
        stack.callback(service.kill)
        service.start()
        targets = {"node": node, "prometheus": own}
        config = {
            "global": {"scrape_interval": f"{SCRAPE_SECONDS}s"},
            "scrape_configs": [{"job_name": job, "static_configs": [{"targets": [at]}]} for job, at in targets.items()],
            "remote_write": [{"url": f"{service.url}/api/v1/write"}],
        }
        exporter = ("prometheus-node-exporter", f"--web.listen-address={node}")
        stack.enter_context(servers.started(scratch, *exporter, address=node, ready="/"))
        stack.enter_context(servers.prometheus(folder, config=json.dumps(config), address=own))
        times = {"start": time.time(), "hog": None}
        if hog_at is not None:
            time.sleep(60 * hog_at)
            times["hog"] = time.time()
            with hog():
                time.sleep(HOG_SECONDS)
        time.sleep(max(0, times["start"] + 60 * minutes - time.time()))
        times["end"] = time.time()
        (folder / "times.json").write_text(json.dumps(times))
        summarise(service)
    return times, list(pages.values())


def replay(folder, scratch):
    """Publishes the recording to a new service, which groups its breakouts as the live one would."""
    times = json.loads((folder / "times.json").read_text())
    shutil.copytree(folder / "data", scratch / "data")
    service = Replica(scratch / "service")
    try:
        service.start()
        with servers.prometheus(scratch) as url:
            since = f"{time.time() - times['start'] + 600:.0f}s"
            done = run("publish", "--url", service.url, "--prometheus", url, "--query", '{job!=""}', "--since", since)
        assert done.returncode == 0, done.stderr
        until(lambda: not service.metric("queue_depth") and not service.metric("samples_held"), "detection", 600)
        summarise(service)
        incidents = [service.get(f"/v1/incidents/{one['id']}", limit=1000) for one in service.items("/v1/incidents")]
    finally:
        service.kill()

    def paged_at(breakout):
        return datetime.fromisoformat(breakout["major_at"] or breakout["detected_at"]).timestamp()

    paging = [[one for one in of["breakouts"] if one["severity"] == "major" and not one["reverts"]] for of in incidents]
    return times, [(min(map(paged_at, found)), sorted(found, key=paged_at)) for found in paging if found]


def summarise(service):
    series, breakouts = service.items("/v1/series"), service.items("/v1/breakouts")
    alerting, major = sum(one["alerting"] for one in series), sum(one["severity"] == "major" for one in breakouts)
    print(f"{len(series):,} series, {alerting:,} alerting at the end; {len(breakouts)} breakouts, {major} major")


def report(times, pages):
    hog_start = times["hog"] or float("inf")
    parts = {"idle (target: at most 2)": []}
    if times["hog"]:
        parts |= {"during the hog": [], "just after the hog": []}
    for page in sorted(pages, key=lambda page: page[0]):
        since_hog = page[0] - hog_start
        if 0 <= since_hog < SOONEST_SECONDS:  # Something else opened it, though the hog's breakouts may join it.
            since_hog = -1
        part = 0 if not 0 <= since_hog < HOG_SECONDS + AFTERMATH_SECONDS else 1 if since_hog < HOG_SECONDS else 2
        list(parts.values())[part].append(page)
    if times["hog"]:
        told = [one for _, breakouts in pages for one in breakouts if one["metric"] == "node_cpu_seconds_total"]
        hogs = [one for one in told if datetime.fromisoformat(one["timestamp"]).timestamp() > hog_start - 60]
        print(f"Major breakouts of the CPU that began with the hog (target: at least 1): {len(hogs)}")
    hogged = f", with the hog from minute {(hog_start - times['start']) / 60:.0f}" if times["hog"] else ""
    print(f"{(times['end'] - times['start']) / 60:.0f} minutes{hogged}")
    for name, own in parts.items():
        print(f"Pages {name}: {len(own)}")
        for at, breakouts in own:
            print(f"  minute {(at - times['start']) / 60:.1f}, {len(breakouts)} breakouts")
            for one in breakouts[:NAMED]:
                change = f"{one['kind']} from {one['before']:.4g} to {one['after']:.4g}"
                print(f"    {series_name(one['metric'], one['labels'])}: {change} ({one['reason']})")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--hog-at", type=float, metavar="MINUTE", help="start a CPU hog then, for ten minutes")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder outside the repository")
    parser.add_argument("--replay", type=Path, metavar="DIR", help="a recording that was kept, up to 30 days old")
    options = parser.parse_args()
    if options.keep and (options.keep.exists() or options.keep.resolve().is_relative_to(ROOT)):
        parser.error("--keep takes a new folder outside the repository")
    if options.hog_at is not None and not 0 <= options.hog_at <= options.minutes - HOG_SECONDS / 60:
        parser.error("the hog's ten minutes must lie within --minutes")
    if not options.replay and not shutil.which("prometheus-node-exporter"):
        parser.error("install prometheus-node-exporter")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if options.replay:
            report(*replay(options.replay, scratch))
        else:
            (folder := options.keep or scratch / "recording").mkdir(parents=True)
            report(*record(folder, scratch, options.minutes, options.hog_at))


if __name__ == "__main__":
    main()
