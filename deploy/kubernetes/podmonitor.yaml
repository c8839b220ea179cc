# For the Prometheus Operator, which ignores the pod's annotations.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: ssctl
  namespace: ssctl
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: ssctl}
  podMetricsEndpoints:
    - port: metrics
      relabelings:
        - {sourceLabels: [__meta_kubernetes_pod_node_name], targetLabel: instance}
