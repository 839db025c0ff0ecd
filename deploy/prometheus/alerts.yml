# Alerts about the service itself. Scrape each replica, in a job named breakoutd.
groups:
  - name: breakoutd
    rules:
      - alert: BreakoutdDown
        expr: up{job="breakoutd"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The replica does not answer scrapes.
      - alert: BreakoutdNotReady
        expr: breakoutd_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The replica is not detecting. /readyz gives the reason.
      # Damage is found at start-up, before the first scrape, where increase() cannot see it.
      - alert: BreakoutdLostData
        expr: |
          sum without (cause) (increase(breakoutd_errors_total{cause=~"offsets_lost|damaged_.*"}[1h])) > 0
          or sum without (cause) (breakoutd_errors_total{cause=~"offsets_lost|damaged_.*"} > 0 unless breakoutd_errors_total offset 1h)
        labels: {severity: warning}
        annotations:
          summary: Stored data was damaged, or deleted before it was read. The log says which.
      - alert: BreakoutdSeriesFault
        expr: sum without (cause) (increase(breakoutd_errors_total{cause="series_fault"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: Detection failed on a series, which may have to warm up again. The log names it.
      - alert: BreakoutdFallingBehind
        expr: |
          min_over_time(breakoutd_consumer_lag[10m]) > 500000
          or min_over_time(breakoutd_queue_depth[10m]) > 1000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Samples arrive faster than this replica takes them. Add replicas.
      - alert: BreakoutdNoSamples
        expr: sum by (job) (rate(breakoutd_samples_accepted_total[10m])) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No replica has taken a sample for 15 minutes.
      - alert: BreakoutdDeadLetters
        expr: increase(breakoutd_dead_letters_total[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Messages keep failing to be read. The dead-letter topic has them, with reasons.
      - alert: BreakoutdLateSamples
        expr: |
          sum without (reason) (rate(breakoutd_samples_dropped_total{reason="late"}[10m]))
          > 0.01 * rate(breakoutd_samples_processed_total[10m])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of samples come too late to be used. Raise reorder_grace.
      - alert: BreakoutdSeriesLimit
        expr: breakoutd_series > 0.9 * breakoutd_series_limit
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The replica is near max_series, past which new series are refused.
      - alert: BreakoutdCheckpointOverdue
        expr: breakoutd_checkpoint_age_seconds > 900
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Checkpoints are not being written, so a restart will be slow.
      - alert: BreakoutdCannotNotify
        expr: sum without (receiver) (min_over_time(breakoutd_notifications_pending[10m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A receiver is not taking notifications. The log says which, and why.
