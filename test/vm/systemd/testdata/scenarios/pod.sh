# Builds the image's last stage and runs the DaemonSet's pod, with Podman and crun.
. /test/scenarios/common.sh
export STORAGE_DRIVER=vfs

# This Podman knows no DaemonSets, no node's address and no ports on the host's network, would
# restart the init container for ever, and takes seccomp profiles only from annotations.
for_podman='s/^kind: DaemonSet/kind: Deployment/
	s/$(NODE_IP)/127.0.0.1/; /valueFrom:/,+1d
	/ports:/,+1d
	s|prometheus.io/scrape: .*|container.seccomp.security.alpha.kubernetes.io/exporter: unconfined|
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
play 's/#default:/default:/'
ip netns add neighbour
expect "$(default) $(default ip netns exec neighbour)" "hystartpp hystartpp"

step "restart under traffic"
start_traffic
before=$(started hystartpp)
play 's/#default:/default:/'
test "$(started hystartpp)" -gt "$before"

step "roll back"
play '/algorithm:/d'
expect "$(default) $(default ip netns exec neighbour)" "cubic cubic"
stop_traffic hystartpp cubic
echo PASS
