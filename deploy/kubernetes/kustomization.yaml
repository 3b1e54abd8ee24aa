# kubectl apply -k deploy/kubernetes: NATS, the shards and the routers, with no Envoy.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - volumes.yaml
  - ../nats
  - shard-0
  - shard-1
  - shard-2
  - router.yaml
components:
  # - writes
  - common
configMapGenerator:
  - name: variegate-serving
    literals:
      # A build that has finished. A new name rolls the replicas onto it, and onto new streams.
      - BUILD=first
      - NATS=nats://variegate-nats-0.variegate-nats,variegate-nats-1.variegate-nats,variegate-nats-2.variegate-nats
