# Holds your vectors. Fill it first: the build fails without them.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: variegate-source
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 50Gi}
---
# The build writes each part here, and replicas copy it from here.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: variegate-built
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 100Gi}
