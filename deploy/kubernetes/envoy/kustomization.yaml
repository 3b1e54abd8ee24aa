# A part of deploy/kustomization.yaml, which adds Envoy's configuration.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [envoy.yaml]
