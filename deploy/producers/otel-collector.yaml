# OTLP from applications to Kafka: otelcol --config otel-collector.yaml
receivers:
  otlp:
    protocols:
      http:
        endpoint: 127.0.0.1:4318

processors:
  batch:
    # Keeps a message under Kafka's default limit of 1 MB.
    send_batch_size: 1000
    send_batch_max_size: 1000

exporters:
  kafka:
    brokers: ["127.0.0.1:9092"]
    metrics:
      topic: metrics
      encoding: otlp_proto
  # Or, with no broker, list this one in the pipeline. It adds /v1/metrics to the address.
  # Older Collectors call it otlphttp.
  otlp_http:
    endpoint: http://127.0.0.1:8000

service:
  pipelines:
    metrics:
      receivers: [otlp]
      processors: [batch]
      exporters: [kafka]
