apiVersion: v1
kind: Namespace
metadata:
  name: ssctl
  labels:
    # No stricter level admits the host's network, host paths or CAP_BPF.
    pod-security.kubernetes.io/enforce: privileged
    pod-security.kubernetes.io/warn: privileged
    pod-security.kubernetes.io/audit: privileged
