# What Prometheus looks up: see ../prometheus/kubernetes.yml. The other Services drop a pod that is
# unready, which is when its alerts should fire.
apiVersion: v1
kind: Service
metadata:
  name: variegate-shard-metrics
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: shard}
  ports:
    - {name: metrics, port: 9464}
---
apiVersion: v1
kind: Service
metadata:
  name: variegate-router-metrics
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: variegate, app.kubernetes.io/component: router}
  ports:
    - {name: metrics, port: 9464}
