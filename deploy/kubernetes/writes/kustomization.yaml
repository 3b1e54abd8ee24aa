# Lets the routers take writes, from callers with a token in the Secret variegate-write-token.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target: {kind: Deployment, name: variegate-router}
    patch: |-
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: --allow-writes}
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: --write-token-file=/token/token}
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: --log=$(NATS)/$(BUILD)}
      - op: add
        path: /spec/template/spec/containers/0/envFrom
        value: [{configMapRef: {name: variegate-serving}}]
      - op: add
        path: /spec/template/spec/containers/0/volumeMounts/-
        value: {name: token, mountPath: /token, readOnly: true}
      - op: add
        path: /spec/template/spec/volumes/-
        value: {name: token, secret: {secretName: variegate-write-token}}
