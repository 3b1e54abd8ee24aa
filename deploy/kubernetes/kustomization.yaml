# kubectl apply -k deploy/kubernetes: NATS, the shards and the routers, with no Envoy.
# volumes.yaml is not listed, or `kubectl delete -k` would delete your vectors and builds.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../nats
  - shard-0
  - shard-1
  - shard-2
  - router.yaml
  - metrics.yaml
components:
  # - writes
  - common
configMapGenerator:
  - name: variegate-serving
    literals:
      # A build that has finished. With a new name, replicas restart on it and on new streams.
      - BUILD=first
      - NATS=nats://variegate-nats-0.variegate-nats,variegate-nats-1.variegate-nats,variegate-nats-2.variegate-nats
