# promtool test rules deploy/prometheus/alerts.test.yml
# Each alert fires for its first case, and stays quiet for its second.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="breakoutd"}', values: 0x30}
    alert_rule_test:
      - alertname: BreakoutdDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: breakoutd, severity: critical}
            exp_annotations:
              summary: The replica does not answer scrapes.
  - interval: 1m
    input_series:
      - {series: 'up{job="breakoutd"}', values: 1x10 0 0 1x20}
    alert_rule_test:
      - alertname: BreakoutdDown
        eval_time: 20m
        exp_alerts: []
  - interval: 1m
    input_series:
      - {series: 'breakoutd_ready{job="breakoutd"}', values: 0x30}
    alert_rule_test:
      - alertname: BreakoutdNotReady
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: breakoutd, severity: critical}
            exp_annotations:
              summary: The replica is not detecting. /readyz gives the reason.
  - interval: 1m
    input_series:
      - {series: 'breakoutd_ready{job="breakoutd"}', values: 1x16 0x10}
    alert_rule_test:
      - alertname: BreakoutdNotReady
        eval_time: 20m
        exp_alerts: []
  - interval: 1m
    input_series:
      - {series: 'breakoutd_errors_total{cause="offsets_lost",job="breakoutd"}', values: 1x30}
    alert_rule_test:
      - alertname: BreakoutdLostData
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: breakoutd, severity: warning}
            exp_annotations:
              summary: Stored data was damaged, or deleted before it was read. The log says which.
  - interval: 1m
    input_series:
      - {series: 'breakoutd_errors_total{cause="offsets_lost",job="breakoutd"}', values: 0x30}
      - {series: 'breakoutd_errors_total{cause="broker",job="breakoutd"}', values: 0+1x30}
    alert_rule_test:
      - alertname: BreakoutdLostData
        eval_time: 20m
        exp_alerts: []
  - interval: 1m
    input_series:
      - {series: 'breakoutd_consumer_lag{job="breakoutd"}', values: 600000+1000x30}
    alert_rule_test:
      - alertname: BreakoutdFallingBehind
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: breakoutd, severity: warning}
            exp_annotations:
              summary: Samples arrive faster than this replica takes them. Add replicas.
  - interval: 1m
    input_series:
      - {series: 'breakoutd_consumer_lag{job="breakoutd"}', values: 900000-50000x17 0x12}
      - {series: 'breakoutd_queue_depth{job="breakoutd"}', values: 3x30}
    alert_rule_test:
      - alertname: BreakoutdFallingBehind
        eval_time: 20m
        exp_alerts: []
  - interval: 1m
    input_series:
      - {series: 'breakoutd_samples_accepted_total{job="breakoutd"}', values: 500x30}
    alert_rule_test:
      - alertname: BreakoutdNoSamples
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: breakoutd, severity: warning}
            exp_annotations:
              summary: No replica has taken a sample for 15 minutes.
  - interval: 1m
    input_series:
      - {series: 'breakoutd_samples_accepted_total{job="breakoutd"}', values: 0+1x30}
    alert_rule_test:
      - alertname: BreakoutdNoSamples
        eval_time: 20m
        exp_alerts: []
  - interval: 1m
    input_series:
      - {series: 'breakoutd_dead_letters_total{job="breakoutd"}', values: 0+5x30}
    alert_rule_test:
      - alertname: BreakoutdDeadLetters
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: breakoutd, severity: warning}
            exp_annotations:
              summary: Messages keep failing to be read. The dead-letter topic has them, with reasons.
  - interval: 1m
    input_series:
      - {series: 'breakoutd_dead_letters_total{job="breakoutd"}', values: 0 0 1x28}
    alert_rule_test:
      - alertname: BreakoutdDeadLetters
        eval_time: 20m
        exp_alerts: []
  - interval: 1m
    input_series:
      - {series: 'breakoutd_samples_dropped_total{reason="late",job="breakoutd"}', values: 0+50x30}
      - {series: 'breakoutd_samples_processed_total{job="breakoutd"}', values: 0+1000x30}
    alert_rule_test:
      - alertname: BreakoutdLateSamples
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: breakoutd, severity: warning}
            exp_annotations:
              summary: Over 1% of samples come too late to be used. Raise reorder_grace.
  - interval: 1m
    input_series:
      - {series: 'breakoutd_samples_dropped_total{reason="late",job="breakoutd"}', values: 0+5x30}
      - {series: 'breakoutd_samples_processed_total{job="breakoutd"}', values: 0+1000x30}
    alert_rule_test:
      - alertname: BreakoutdLateSamples
        eval_time: 20m
        exp_alerts: []
  - interval: 1m
    input_series:
      - {series: 'breakoutd_series{job="breakoutd"}', values: 95x30}
      - {series: 'breakoutd_series_limit{job="breakoutd"}', values: 100x30}
    alert_rule_test:
      - alertname: BreakoutdSeriesLimit
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: breakoutd, severity: warning}
            exp_annotations:
              summary: The replica is near max_series, past which new series are refused.
  - interval: 1m
    input_series:
      - {series: 'breakoutd_series{job="breakoutd"}', values: 80x30}
      - {series: 'breakoutd_series_limit{job="breakoutd"}', values: 100x30}
    alert_rule_test:
      - alertname: BreakoutdSeriesLimit
        eval_time: 20m
        exp_alerts: []
  - interval: 1m
    input_series:
      - {series: 'breakoutd_checkpoint_age_seconds{job="breakoutd"}', values: 300+60x30}
    alert_rule_test:
      - alertname: BreakoutdCheckpointOverdue
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: breakoutd, severity: warning}
            exp_annotations:
              summary: Checkpoints are not being written, so a restart will be slow.
  - interval: 1m
    input_series:
      - {series: 'breakoutd_checkpoint_age_seconds{job="breakoutd"}', values: 250x30}
    alert_rule_test:
      - alertname: BreakoutdCheckpointOverdue
        eval_time: 20m
        exp_alerts: []
  - interval: 1m
    input_series:
      - {series: 'breakoutd_notifications_pending{receiver="webhook",job="breakoutd"}', values: 3x30}
    alert_rule_test:
      - alertname: BreakoutdCannotNotify
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: breakoutd, severity: critical}
            exp_annotations:
              summary: A receiver is not taking notifications. The log says which, and why.
  - interval: 1m
    input_series:
      - {series: 'breakoutd_notifications_pending{receiver="webhook",job="breakoutd"}', values: 0x15 3x14}
    alert_rule_test:
      - alertname: BreakoutdCannotNotify
        eval_time: 20m
        exp_alerts: []
  - interval: 1m
    input_series:
      - {series: 'breakoutd_errors_total{cause="series_fault",job="breakoutd"}', values: 0x10 1x20}
    alert_rule_test:
      - alertname: BreakoutdSeriesFault
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: breakoutd, severity: warning}
            exp_annotations:
              summary: Detection failed on a series, which may have to warm up again. The log names it.
      - alertname: BreakoutdSeriesFault
        eval_time: 5m
        exp_alerts: []
