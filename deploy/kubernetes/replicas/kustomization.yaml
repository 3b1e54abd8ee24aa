# The replicas of one part. Each ../shard-I folder gives them a name and a number.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [replicas.yaml]
