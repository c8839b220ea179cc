# Some clusters keep the system's own classes for kube-system.
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: ssctl
value: 1000000
description: Lets ssctl's pod onto a node that is full.
