# What the scenarios share. The last line that one prints is PASS, or REBOOT to run again after a
# reboot; anything else is a failure.
set -euo pipefail
trap 'echo "FAIL at line $LINENO: $BASH_COMMAND"' ERR
trap '[ $? = 0 ] || journalctl -b --no-pager -n 40 -o short-monotonic -u "ssctl*" || true; finish' EXIT
cd /test

finish() {
	sleep 1 # for the serial port
	systemctl reboot >/dev/null 2>&1
}

step() { echo "== $* ($SECONDS s)"; }

expect() {
	[ "$1" = "$2" ] || { echo "line ${BASH_LINENO[0]}: got '$1', want '$2'" && false; }
}

refuse() { ! "$@"; }

eventually() {
	local limit=$((SECONDS + 120))
	while [ $SECONDS -lt $limit ]; do
		"$@" >/dev/null 2>&1 && return
		sleep 0.5
	done
	"$@"
}

default() { "$@" cat /proc/sys/net/ipv4/tcp_congestion_control; }
fetch() { ./busybox wget -qO- "http://127.0.0.1:9406$1"; }
metric() { fetch /metrics | awk -v pattern="$1" '$1 ~ pattern { print $2; found = 1 } END { exit !found }'; }
started() { metric '^ssctl_flows_started_total.*cc="'"$1"'"'; }

start_traffic() {
	./probe traffic >/run/traffic &
	traffic=$!
	eventually test -s /run/traffic
}

latest_is() { [ "$(tail -n 1 /run/traffic)" = "$1" ]; }

# stop_traffic NAME... fails if a connection broke, or if new ones did not run these in turn.
stop_traffic() {
	eventually latest_is "${*: -1}"
	kill $traffic
	wait $traffic
	echo "$(wc -l </run/traffic) connections, and one throughout, unbroken"
	expect "$(uniq /run/traffic | xargs)" "$*"
	rm /run/traffic
}

# start_site serves a page of 25 kB to a client that is 300 ms away.
start_site() {
	ip netns add client
	ip link add far type veth peer name near netns client
	ip address add 192.0.2.1/24 dev far
	ip link set far up
	tc qdisc add dev far root netem delay 300ms
	ip -n client address add 192.0.2.2/24 dev near
	ip -n client link set near up
	mkdir /run/site
	head -c 25000 /dev/zero >/run/site/page
	./busybox httpd -p 192.0.2.1:80 -h /run/site
}

visit() { seq "$1" | ip netns exec client xargs -P 4 -I @ ./busybox wget -qO /dev/null http://192.0.2.1/page; }
