# ../build.sh applies this, and waits for it.
# It is apart from the servers, so that no replica is stopped before its new part is ready, and so
# that a new image never meets a Job, whose template cannot change.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [job.yaml]
components: [../common]
configMapGenerator:
  - name: variegate-build
    literals:
      # Give each build a new name: letters, digits, - and _.
      - BUILD=first
      - SOURCE=catalog.parquet
      # Any flag of `variegate build`, as its variable.
      - VARIEGATE_COLOR=seller
      - VARIEGATE_METRIC=cosine
