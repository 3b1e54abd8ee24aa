# What the build and the servers share.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
images:
  - name: variegate
    newName: registry.example.com/variegate
    newTag: 0.1.0
patches:
  - path: confinement.yaml
    target: {kind: Job|StatefulSet|Deployment}
