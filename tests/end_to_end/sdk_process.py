"""A program that reports through OpenTelemetry's SDK on its defaults. Only its clock is made up, so that hours pass.

Arguments: when it starts, for how many minutes it runs, and its usual latency. It prints its instance id.
"""

import math
import random
import sys
import time


def main(start, minutes, milliseconds):
    now = start
    time.time_ns = lambda: now * 10**9  # Before the SDK imports it.
    from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
    from opentelemetry.sdk.metrics import MeterProvider
    from opentelemetry.sdk.metrics.export import PeriodicExportingMetricReader
    from opentelemetry.sdk.resources import Resource

    reader = PeriodicExportingMetricReader(OTLPMetricExporter(), math.inf)
    duration = MeterProvider([reader], shutdown_on_exit=False).get_meter("web").create_histogram("request.duration")
    random.seed(minutes)
    for _ in range(minutes):
        for _ in range(random.randint(35, 45)):
            duration.record(random.lognormvariate(math.log(milliseconds), 0.3))
        now += 60
        reader.collect()
    print(Resource.create().attributes["service.instance.id"])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
