# kubectl apply -k deploy/kubernetes: the build, the shards and the routers, with no Envoy.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - volumes.yaml
  - build.yaml
  - shard-0
  - shard-1
  - shard-2
  - router.yaml
images:
  - name: variegate
    newName: registry.example.com/variegate
    newTag: 0.1.0
configMapGenerator:
  - name: variegate-build
    literals:
      # A new name builds afresh, and rolls the replicas onto the result.
      - BUILD=first
      - SOURCE=catalog.parquet
      # Any flag of `variegate build`, as its variable.
      - VARIEGATE_COLOR=seller
      - VARIEGATE_METRIC=cosine
patches:
  - path: confinement.yaml
    target: {kind: Job|StatefulSet|Deployment}
