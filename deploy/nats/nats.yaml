apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: variegate-nats
  labels: {app.kubernetes.io/name: variegate}
spec:
  serviceName: variegate-nats
  replicas: 3
  # No node is ready until most have started.
  podManagementPolicy: Parallel
  # A rolling update could delete the majority. ../kubernetes/roll.sh keeps to the budget below.
  updateStrategy: {type: OnDelete, rollingUpdate: null}
  minReadySeconds: 10
  selector:
    matchLabels: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: nats}
  template:
    metadata:
      labels: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: nats}
    spec:
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: nats}
      containers:
        - name: nats
          image: nats:2.15.1
          args:
            - --config=/etc/nats/nats.conf
            - --name=$(POD)
            - --store_dir=/data
            - --port=4222
            - --http_port=8222
            - --cluster_name=variegate
            - --cluster=nats://0.0.0.0:6222
            - --routes=nats://variegate-nats-0.variegate-nats:6222,nats://variegate-nats-1.variegate-nats:6222,nats://variegate-nats-2.variegate-nats:6222
          env:
            - name: POD
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          ports:
            - {name: nats, containerPort: 4222}
            - {name: routes, containerPort: 6222}
            - {name: monitor, containerPort: 8222}
          # Ready means that its streams are current, so the budget keeps them a majority.
          readinessProbe: {httpGet: {path: /healthz, port: 8222}, periodSeconds: 5, timeoutSeconds: 5}
          startupProbe: {tcpSocket: {port: 4222}, periodSeconds: 5, failureThreshold: 180}
          livenessProbe:
            httpGet: {path: "/healthz?js-enabled-only=true", port: 8222}
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests: {cpu: 500m, memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/nats, readOnly: true}
            - {name: data, mountPath: /data}
      volumes:
        - name: config
          configMap: {name: variegate-nats}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 200Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: variegate-nats
spec:
  clusterIP: None
  # The nodes must find each other to become ready.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: nats}
  ports:
    - {name: nats, port: 4222}
    - {name: routes, port: 6222}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: variegate-nats
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: nats}
---
# NATS has no login here, and whoever reaches it can read and write the index.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: variegate-nats
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: nats}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: variegate}
