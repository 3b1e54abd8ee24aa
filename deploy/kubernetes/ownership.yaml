# Run once, after volumes.yaml. Under CSI's default policy, fsGroup is not applied to ReadWriteMany
# volumes, so the build could not write to a new one. This is the only container that runs as root.
apiVersion: batch/v1
kind: Job
metadata:
  name: variegate-ownership
spec:
  backoffLimit: 0
  ttlSecondsAfterFinished: 3600
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext:
        runAsUser: 0
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: chown
          image: busybox:1.37
          command: [chown, "10001:10001", /built]
          resources:
            requests: {cpu: 10m, memory: 16Mi}
            limits: {memory: 16Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL], add: [CHOWN]}
          volumeMounts:
            - {name: built, mountPath: /built}
      volumes:
        - name: built
          persistentVolumeClaim: {claimName: variegate-built}
