"""Prometheus and VictoriaMetrics on loopback, loaded with given samples."""

import contextlib
import json
import subprocess
from typing import NamedTuple

import httpx
import numpy as np

from tests import needs
from tests.waiting import free_port, until


class Stored(NamedTuple):
    metric: str
    labels: dict
    milliseconds: np.ndarray
    values: np.ndarray

    def samples(self):
        return zip(self.milliseconds.tolist(), self.values.tolist(), strict=True)


def as_file(stored, path):
    with path.open("w") as file:
        for one in stored:
            head = {"metric": one.metric, "labels": one.labels}
            file.writelines(json.dumps(head | {"timestamp": t, "value": v}) + "\n" for t, v in one.samples())
    return path


@contextlib.contextmanager
def started(folder, program, *flags, address, ready):
    """Gives the URL, once the path `ready` answers."""
    log = folder / f"{program}.log"
    with log.open("ab") as output:
        process = subprocess.Popen([needs.program(program), *flags], cwd=folder, stdout=output, stderr=output)

    def answers():
        assert process.poll() is None, log.read_text()
        with contextlib.suppress(httpx.TransportError):
            return httpx.get(f"http://{address}{ready}", trust_env=False).is_success

    try:
        until(answers, log.read_text, 180)
        yield f"http://{address}"
    finally:
        process.kill()
        process.wait()


def prometheus(folder, stored=(), *flags, config="", address=None):
    if stored:
        with (folder / "samples.txt").open("w", encoding="utf-8") as file:
            for one in stored:
                labels = (f"{name}={json.dumps(text, ensure_ascii=False)}" for name, text in one.labels.items())
                name = f"{one.metric}{{{','.join(labels)}}}"
                file.writelines(f"{name} {value!r} {time / 1000:.3f}\n" for time, value in one.samples())
            file.write("# EOF\n")
        load = ["tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=1000h", "samples.txt", "data"]
        subprocess.run([needs.program("promtool"), *load], cwd=folder, check=True, capture_output=True)
        (folder / "samples.txt").unlink()
    (folder / "prometheus.yml").write_text(config)
    address = address or f"127.0.0.1:{free_port()}"
    own = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--storage.tsdb.retention.time=30d"]
    return started(
        folder, "prometheus", *own, f"--web.listen-address={address}", *flags, address=address, ready="/-/ready"
    )


@contextlib.contextmanager
def victoria_metrics(folder, stored, *flags):
    address = f"127.0.0.1:{free_port()}"
    own = ["-storageDataPath=victoria", f"-httpListenAddr={address}", "-memory.allowedBytes=512MiB"]
    with (
        started(folder, "victoria-metrics", *own, *flags, address=address, ready="/health") as url,
        httpx.Client(base_url=url, trust_env=False, timeout=120) as client,
    ):
        for one in stored:
            line = {"metric": {"__name__": one.metric} | one.labels, "timestamps": one.milliseconds.tolist()}
            client.post("/api/v1/import", json=line | {"values": one.values.tolist()}).raise_for_status()

        def searchable():
            client.get("/internal/force_flush")
            return client.get("/api/v1/series/count").json()["data"] == [len(stored)]

        until(searchable, "the imported series")
        yield url
