apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: ssctl
  namespace: ssctl
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: ssctl}
  # A configuration that a node refuses stops the rollout at that node.
  updateStrategy:
    rollingUpdate: {maxUnavailable: 1}
  template:
    metadata:
      labels: {app.kubernetes.io/name: ssctl}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9406"
    spec:
      hostNetwork: true
      automountServiceAccountToken: false
      enableServiceLinks: false
      priorityClassName: ssctl
      nodeSelector: {kubernetes.io/os: linux}
      tolerations:
        - operator: Exists
      securityContext:
        runAsUser: 0 # the owner of the node's BPF file system
        seccompProfile: {type: RuntimeDefault}
        seLinuxOptions: {type: spc_t}
      initContainers:
        - name: apply
          image: localhost/ssctl
          imagePullPolicy: IfNotPresent
          args: [apply, --bpffs=/host/bpf, -f, /config/config.yaml]
          env:
            - {name: SSCTL_PROC_SYS_NET, value: /host/sysctl}
            - {name: SSCTL_CGROUP, value: /host/cgroup}
          securityContext:
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add:
                - BPF
                - PERFMON
                - NET_ADMIN # sets the default
                - SYS_ADMIN # enters other pods' namespaces, to move their defaults off old code
          # The state of every flow on the node is charged to the pod that loaded the algorithm. Without
          # a limit here, a LimitRange would set a small one.
          resources:
            requests: {cpu: 10m, memory: 32Mi}
            limits: {memory: 2Gi}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: config, mountPath: /config, readOnly: true}
            - {name: bpffs, mountPath: /host/bpf}
            - {name: sysctl, mountPath: /host/sysctl}
            - {name: cgroup, mountPath: /host/cgroup, readOnly: true}
            - {name: namespaces, mountPath: /host/netns, readOnly: true, mountPropagation: HostToContainer}
            - {name: state, mountPath: /var/lib/ssctl}
      containers:
        - name: exporter
          image: localhost/ssctl
          imagePullPolicy: IfNotPresent
          args: [serve, --bpffs=/host/bpf, "--web.listen-address=[$(NODE_IP)]:9406", --flows.limit=0]
          env:
            - {name: GOMEMLIMIT, value: 64MiB} # keeps the largest policy well within the limit below
            - name: NODE_IP
              valueFrom:
                fieldRef: {apiVersion: v1, fieldPath: status.hostIP} # in full, or a server-side apply conflicts with the default
          ports:
            - {name: metrics, containerPort: 9406}
          readinessProbe:
            httpGet: {path: /-/healthy, port: metrics}
          securityContext:
            # The runtimes' default profiles tie the bpf call to capabilities that reading does not need.
            seccompProfile: {type: Unconfined}
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          resources:
            requests: {cpu: 10m, memory: 32Mi}
            limits: {memory: 128Mi}
          volumeMounts:
            - {name: bpffs, mountPath: /host/bpf, readOnly: true}
            - {name: state, mountPath: /var/lib/ssctl, readOnly: true}
        - name: guard
          image: localhost/ssctl
          imagePullPolicy: IfNotPresent
          args: [guard, --bpffs=/host/bpf, --every=1m]
          env:
            - {name: GOMEMLIMIT, value: 64MiB}
          securityContext:
            # Some default profiles allow the bpf call only with SYS_ADMIN, which is far more to grant.
            seccompProfile: {type: Unconfined}
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add: [BPF]
          resources:
            requests: {cpu: 10m, memory: 32Mi}
            limits: {memory: 128Mi}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: bpffs, mountPath: /host/bpf}
            - {name: state, mountPath: /var/lib/ssctl}
      volumes:
        - name: config
          configMap: {name: ssctl}
        - name: bpffs
          hostPath: {path: /sys/fs/bpf, type: Directory}
        - name: sysctl
          hostPath: {path: /proc/sys/net, type: Directory}
        - name: cgroup
          hostPath: {path: /sys/fs/cgroup, type: Directory}
        - name: namespaces
          hostPath: {path: /run/netns, type: DirectoryOrCreate}
        - name: state # withdrawals and the counts of trials, which outlast a reboot
          hostPath: {path: /var/lib/ssctl, type: DirectoryOrCreate}
