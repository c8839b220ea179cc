apiVersion: v1
kind: ConfigMap
metadata:
  name: ssctl
  namespace: ssctl
data:
  config.yaml: |
    congestion_controls:
      - {algorithm: hystartpp}
    # As shipped, only sockets that select the name use it.
    #default: hystartpp
