apiVersion: apps/v1
kind: Deployment
metadata:
  name: variegate-router
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: router}
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: router}
    spec:
      terminationGracePeriodSeconds: 45
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: router}
      containers:
        - name: router
          image: variegate
          args:
            - route
            - --shard=variegate-shard-0:50051
            - --shard=variegate-shard-1:50051
            - --shard=variegate-shard-2:50051
            - --shard-wait=600
            - --drain-delay=15
            # Clients resolve the name again only when a connection ends, and so find new routers.
            - --max-connection-age=60
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: metrics, containerPort: 9464}
          startupProbe: {grpc: {port: 50051}, periodSeconds: 5, timeoutSeconds: 3, failureThreshold: 180}
          readinessProbe: {grpc: {port: 50051}, periodSeconds: 5, timeoutSeconds: 3}
          livenessProbe: {grpc: {port: 50051}, periodSeconds: 20, timeoutSeconds: 10, failureThreshold: 6}
          # One process uses about one core at most, and the autoscaler adds pods.
          resources:
            requests: {cpu: 1, memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: cache, mountPath: /cache}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
---
# Headless, so that Envoy or a client can balance calls. A cluster IP balances only connections.
apiVersion: v1
kind: Service
metadata:
  name: variegate-router
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: router}
  ports:
    - {name: grpc, port: 50051, appProtocol: grpc}
    - {name: metrics, port: 9464}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: variegate-router
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: variegate-router}
  minReplicas: 2
  maxReplicas: 16
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 60}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: variegate-router
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: router}
