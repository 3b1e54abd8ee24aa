apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: variegate-shard
  labels: {app.kubernetes.io/name: variegate}
spec:
  serviceName: variegate-shard
  replicas: 2
  # A lost replica is replaced even while the other is unready, which may be waiting for it.
  podManagementPolicy: Parallel
  # A rolling update would delete the last ready replica. ../roll.sh keeps to the budget below.
  updateStrategy: {type: OnDelete, rollingUpdate: null}
  # Time for the routers to find one replica before the other is restarted.
  minReadySeconds: 30
  selector:
    matchLabels: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: shard}
  template:
    metadata:
      labels: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: shard}
    spec:
      terminationGracePeriodSeconds: 45
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: shard}
      initContainers:
        # Each replica needs a folder of its own, on a local file system, for its log of writes.
        # From the build, it catches up through NATS.
        - name: copy
          image: variegate
          command:
            - sh
            - -ec
            - |
              trap 'exit 1' INT TERM
              if [ -d "/data/index-$BUILD" ]; then exit 0; fi
              until [ -f "/built/$BUILD/shard-$PART/manifest.json" ]; do
                echo "waiting for part $PART of the build $BUILD"
                sleep 5
              done
              rm -rf /data/copying
              cp -R "/built/$BUILD/shard-$PART" /data/copying
              sync /data/copying/*
              mv /data/copying "/data/index-$BUILD"
          env:
            - name: BUILD
              valueFrom:
                configMapKeyRef: {name: variegate-serving, key: BUILD}
            - name: PART
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['variegate/part']"}
          resources:
            requests: {cpu: 100m, memory: 512Mi}
            limits: {memory: 512Mi}
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: built, mountPath: /built, readOnly: true}
            - {name: data, mountPath: /data}
      containers:
        - name: shard
          image: variegate
          args:
            - serve
            - /data/index-$(BUILD)
            - --log=$(NATS)/$(BUILD)
            # Three parts of two builds must fit in three quarters of a NATS volume.
            - --log-store-mib=24000
            - --drain-delay=15
          envFrom:
            - configMapRef: {name: variegate-serving}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: metrics, containerPort: 9464}
          # The port opens once the index is checked and the kernels are compiled.
          # A replica that is behind its log is live, but not ready.
          startupProbe: {grpc: {port: 50051, service: live}, periodSeconds: 5, timeoutSeconds: 3, failureThreshold: 180}
          readinessProbe: {grpc: {port: 50051}, periodSeconds: 5, timeoutSeconds: 3}
          livenessProbe: {grpc: {port: 50051, service: live}, periodSeconds: 20, timeoutSeconds: 10, failureThreshold: 6}
          # No CPU limit: throttling shows up as tail latency.
          resources:
            requests: {cpu: 2, memory: 12Gi}
            limits: {memory: 12Gi}
          securityContext: *confined
          volumeMounts:
            - {name: data, mountPath: /data}
            # Kernels outlive the pod. They are filed by CPU, so a move to another node is safe.
            - {name: data, mountPath: /cache, subPath: cache}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: built
          persistentVolumeClaim: {claimName: variegate-built, readOnly: true}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 30Gi}
---
# Headless, so that its name resolves to every ready replica.
apiVersion: v1
kind: Service
metadata:
  name: variegate-shard
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: shard}
  ports:
    - {name: grpc, port: 50051, appProtocol: grpc}
    - {name: metrics, port: 9464}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: variegate-shard
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: shard}
