"""The Kafka backend. aiokafka can wait forever while a broker is down, so every call to it is bounded."""
