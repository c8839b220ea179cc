# Builds the image's last stage and runs the DaemonSet's pod, with Podman and crun.
. /test/scenarios/common.sh
export STORAGE_DRIVER=vfs

# This Podman knows no DaemonSets, no node's address and no ports on the host's network, would
# restart the init container for ever, and takes seccomp profiles only from annotations.
unconfined=$(awk '/^        - name:/ { name = $3 } /type: Unconfined/ {
	printf "\\n        container.seccomp.security.alpha.kubernetes.io/%s: unconfined", name }' kubernetes/daemonset.yaml)
for_podman='s/^kind: DaemonSet/kind: Deployment/
	s/$(NODE_IP)/127.0.0.1/; /valueFrom:/,+1d
	/ports:/,+1d
	s|prometheus.io/scrape: .*|&'$unconfined'|
	s/^\( *\)hostNetwork: true/&\n\1restartPolicy: Never/'

# play SED-SCRIPT replaces the pod, with its ConfigMap so edited.
play() {
	podman pod rm --all --force
	podman volume rm --all
	{
		printf 'apiVersion: v1\nkind: ConfigMap\nmetadata: {name: ssctl}\ndata:\n  config.yaml: |\n'
		sed "$1; s/^/    /" kubernetes/config.yaml
		echo ---
		sed "$for_podman" kubernetes/daemonset.yaml
	} | podman kube play -
	eventually fetch /-/healthy
}

step "build"
podman build --build-context build=built -t localhost/ssctl -f Containerfile built

step "start"
mkdir -p /var/lib/ssctl
play ''
ip netns add neighbour
expect "$(default) $(default ip netns exec neighbour)" "auto auto"

step "restart under traffic"
start_traffic
handed() { metric '^ssctl_policy_flows_total.*outcome="handed"'; }
before=$(handed)
play ''
test "$(handed)" -gt "$before"
guard=$(podman ps --all --quiet --filter name=guard)
podman logs "$guard"
expect "$(podman inspect --format '{{.State.Status}}' "$guard")" running

step "roll back"
play 's/^/#/'
expect "$(default) $(default ip netns exec neighbour)" "cubic cubic"
stop_traffic cubic
echo PASS
