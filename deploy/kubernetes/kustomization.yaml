apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
  - priorityclass.yaml
  - daemonset.yaml
  #- podmonitor.yaml
# The ConfigMap's name gets a hash of the file, so that an edit replaces the pods.
configMapGenerator:
  - name: ssctl
    namespace: ssctl
    files: [config.yaml]
images:
  - name: localhost/ssctl
    newName: localhost/ssctl # where you pushed it
    newTag: latest
