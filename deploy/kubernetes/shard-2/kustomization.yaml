apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../replicas]
nameSuffix: "-2"
labels:
  - pairs: {variegate/part: "2"}
    includeSelectors: true
