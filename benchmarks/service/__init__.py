"""The service as a real process, on a real Apache Kafka that it starts on loopback. Needs Java, Maven and kcat."""
