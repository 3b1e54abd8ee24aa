# A part of deploy/kubernetes. It is here because Compose and the tests use nats.conf too.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [nats.yaml]
configMapGenerator:
  - name: variegate-nats
    files: [nats.conf]
