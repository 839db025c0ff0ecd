"""The live detector on real telemetry."""
