# Set the image and the brokers, create the tokens, and apply:
#   kubectl create secret generic breakoutd-tokens \
#     --from-literal=read=$(openssl rand -hex 24) --from-literal=write=$(openssl rand -hex 24)
#   kubectl apply -f deploy/kubernetes/breakoutd.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: breakoutd
data:
  breakoutd.toml: |
    kafka = "kafka:9092"
    read_token_file = "/etc/breakoutd/tokens/read"
    write_token_file = "/etc/breakoutd/tokens/write"
    workers = 2
    max_series = 150000
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: breakoutd
spec:
  replicas: 3
  selector:
    matchLabels: {app.kubernetes.io/name: breakoutd}
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/name: breakoutd}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: breakoutd}
      containers:
        - name: breakoutd
          image: breakoutd:0.1.0
          args: [serve, --config, /etc/breakoutd/config/breakoutd.toml]
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - name: BREAKOUTD_ADVERTISE_URL
              value: http://$(POD_IP):8000
          ports:
            - {name: http, containerPort: 8000}
          lifecycle:
            preStop:  # The Service goes on sending to a pod for a moment after it has been told to stop.
              exec: {command: [sleep, "5"]}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 3Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/breakoutd/config, readOnly: true}
            - {name: tokens, mountPath: /etc/breakoutd/tokens, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: breakoutd}
        - name: tokens
          secret: {secretName: breakoutd-tokens}
        - name: tmp
          emptyDir: {sizeLimit: 4Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: breakoutd
spec:
  selector: {app.kubernetes.io/name: breakoutd}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: breakoutd
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: breakoutd}
