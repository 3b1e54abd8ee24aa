# kubectl apply -k deploy: NATS, the shards and the routers, behind Envoy.
# It is up here because kustomize reads no file outside its own folder, and it needs envoy/.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - kubernetes
  - kubernetes/envoy
configMapGenerator:
  - name: variegate-envoy
    files: [envoy/envoy.yaml, envoy/drain.sh, envoy/http.sh, envoy/http.yaml, envoy/variegate.binpb]
patches:
  - target: {kind: Deployment, name: variegate-router}
    patch: |-
      - op: add
        path: /spec/template/spec/containers/0/args/-
        value: --search-proxy=variegate-envoy:50052
