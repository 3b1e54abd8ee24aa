apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../replicas]
nameSuffix: "-0"
labels:
  - pairs: {variegate/part: "0"}
    includeSelectors: true
