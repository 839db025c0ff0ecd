# Asks breakoutd for its verdict once a minute. One "fail" aborts the rollout. If all 20 answers are "pending",
# the rollout pauses for a person. docs/services.md shows the step that uses it.
apiVersion: argoproj.io/v1alpha1
kind: AnalysisTemplate
metadata:
  name: breakoutd-verdict
spec:
  args:
    - name: label # such as service=api
    - name: since # when the deploy began: RFC 3339 in UTC, or a Unix time
    - name: url
      value: http://breakoutd:8000
    - name: token
      valueFrom:
        secretKeyRef:
          name: breakoutd-tokens
          key: read
  metrics:
    - name: verdict
      interval: 1m
      count: 20 # A pass takes 36 samples and 6 minutes: raise both counts for samples over 30 s apart.
      inconclusiveLimit: 19
      failureLimit: 0
      successCondition: result == "pass"
      failureCondition: result == "fail"
      provider:
        web:
          url: "{{args.url}}/v1/verdict?since={{args.since}}&label={{args.label}}"
          timeoutSeconds: 30
          headers:
            - key: Authorization
              value: "Bearer {{args.token}}"
          jsonPath: "{$.verdict}"
