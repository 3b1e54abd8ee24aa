apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../replicas]
nameSuffix: "-1"
labels:
  - pairs: {variegate/part: "1"}
    includeSelectors: true
