apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
  - configmap.yaml
  - daemonset.yaml
  #- podmonitor.yaml
images:
  - name: localhost/ssctl
    newName: localhost/ssctl # where you pushed it
    newTag: latest
