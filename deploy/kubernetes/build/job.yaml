apiVersion: batch/v1
kind: Job
metadata:
  name: variegate-build
spec:
  completionMode: Indexed
  completions: 3
  parallelism: 3
  backoffLimitPerIndex: 2
  # A build that lacks a part is of no use, so the others stop too.
  maxFailedIndexes: 0
  template:
    metadata:
      labels: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: build}
    spec:
      restartPolicy: Never
      containers:
        - name: build
          image: variegate
          args:
            - build
            - /source/$(SOURCE)
            - --shard=$(PART)/3
            - --out=/built/$(BUILD)/shard-$(PART)
          envFrom:
            - configMapRef: {name: variegate-build}
          env:
            - name: PART
              valueFrom:
                fieldRef:
                  fieldPath: metadata.annotations['batch.kubernetes.io/job-completion-index']
            # By default it would start a thread for each of the node's cores.
            - name: VARIEGATE_THREADS
              valueFrom:
                resourceFieldRef: {resource: requests.cpu}
          resources:
            requests: {cpu: 4, memory: 16Gi}
            limits: {memory: 16Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: source, mountPath: /source, readOnly: true}
            - {name: built, mountPath: /built}
            - {name: cache, mountPath: /cache}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: source
          persistentVolumeClaim: {claimName: variegate-source, readOnly: true}
        - name: built
          persistentVolumeClaim: {claimName: variegate-built}
        - {name: cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
