apiVersion: apps/v1
kind: Deployment
metadata:
  name: variegate-envoy
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: envoy}
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: envoy}
    spec:
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: envoy}
      containers:
        - name: envoy
          image: envoyproxy/envoy:v1.40.2
          # Not the image's entry point, which is made to be run as root.
          # The script adds the JSON listener, which calls the clients' listener on loopback.
          command: [sh, /etc/envoy/http.sh]
          args:
            - --config-path
            - /etc/envoy/envoy.yaml
            - --concurrency
            - "2"
            - --drain-strategy
            - immediate
          env:
            - {name: HTTP_LISTEN, value: "0.0.0.0:8080"}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: shards, containerPort: 50052}
            - {name: http, containerPort: 8080}
          # A gRPC probe would be passed on, and so would test the routers.
          readinessProbe: {tcpSocket: {port: 50051}, periodSeconds: 5}
          livenessProbe: {tcpSocket: {port: 50051}, periodSeconds: 20, failureThreshold: 6}
          lifecycle:
            preStop: {exec: {command: [bash, /etc/envoy/drain.sh]}}
          resources:
            requests: {cpu: 1, memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/envoy, readOnly: true}
      volumes:
        - name: config
          configMap: {name: variegate-envoy}
---
# What clients call.
apiVersion: v1
kind: Service
metadata:
  name: variegate
spec:
  selector: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: envoy}
  ports:
    - {name: grpc, port: 50051, appProtocol: grpc}
    - {name: http, port: 8080, appProtocol: http}
---
# What routers call. It is apart, so that exposing the other does not expose the shards.
apiVersion: v1
kind: Service
metadata:
  name: variegate-envoy
spec:
  selector: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: envoy}
  ports:
    - {name: shards, port: 50052, appProtocol: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: variegate-envoy
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: envoy}
