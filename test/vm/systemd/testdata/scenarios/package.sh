# Usage: package.sh deb|rpm
# Runs at two boots: install and configure; then reload, upgrade and remove.
. /test/scenarios/common.sh

case $1 in
deb) install() { dpkg -i "$1"/*.deb | cat; } && remove() { dpkg --purge ssctl | cat; } ;;
rpm) install() { rpm -U --nodeps "$1"/*.rpm; } && remove() { rpm -e ssctl; } ;;
esac

write_config() {
	cat >/etc/ssctl/config.yaml <<-END
		congestion_controls:
		  - {name: edge, algorithm: hystartpp, parameters: {css_rounds: $1}}
		policy:
		  name: auto
		  rules:
		    - {match: {destination: 192.0.2.0/24}, use: bbr}
		    - {use: edge}
		default: auto
	END
}

css_rounds() { ssctl get edge css_rounds -o json | sed -n 's/.*"value": "\?\([0-9]*\).*/\1/p'; }
builds() { ssctl status -o json | grep '"build"'; }

if ! command -v ssctl >/dev/null; then
	step "presets and policy-rc.d decide what is enabled and started"
	mkdir -p /etc/systemd/system-preset
	echo 'disable ssctl.service' >/etc/systemd/system-preset/10-site.preset
	printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d
	chmod +x /usr/sbin/policy-rc.d
	install old
	expect "$(systemctl is-enabled ssctl ssctl-exporter | xargs)" "disabled enabled"
	expect "$(systemctl is-active ssctl-exporter ssctl-guard.timer | xargs)" "inactive inactive"
	rm /usr/sbin/policy-rc.d /etc/systemd/system-preset/10-site.preset
	remove

	step "installing changes no traffic"
	start_traffic
	systemctl mask ssctl.service
	install old
	expect "$(systemctl is-enabled ssctl ssctl-exporter | xargs)" "masked enabled"
	systemctl unmask ssctl.service
	systemctl enable ssctl.service
	eventually fetch /metrics
	systemctl reload-or-restart ssctl
	stop_traffic cubic
	test ! -e /sys/fs/bpf/ssctl
	ssctl apply --dry-run -f /usr/share/doc/ssctl/config.example.yaml
	ls /usr/share/man/man8/ssctl-{apply,serve}.8.gz /usr/share/bash-completion/completions/ssctl /usr/share/ssctl/*/* /usr/share/doc/ssctl/docs/install.md
	expect "$(systemd-analyze verify --man=no ssctl.service ssctl-exporter.service 2>&1)" ""
	systemd-analyze security --no-pager --threshold=20 ssctl-exporter.service | tail -n 1

	step "reboot"
	write_config 4
	echo REBOOT
	exit
fi

step "the default was ours before any service opened a socket"
expect "$(cat /run/networking-socket /run/ordinary-socket | xargs)" "auto auto"
expect "$(systemctl is-active ssctl ssctl-exporter | xargs)" "active active"
eventually started edge
ssctl doctor

step "the exporter is not root, and sees none of the host's files"
exporter=/proc/$(systemctl show -P MainPID ssctl-exporter)
test "$(stat -c %u "$exporter")" != 0
test -e "$exporter/root/etc/ssctl/config.yaml" -a ! -e "$exporter/root/etc/shadow"

step "a reload applies the file, and a bad file changes nothing"
ip netns add container
start_traffic
write_config many
refuse systemctl reload ssctl
expect "$(css_rounds)" 4
write_config 6
systemctl reload ssctl
expect "$(css_rounds)" 6
echo 'congestion_controls: [{algorithm: classic}]' >/etc/ssctl/conf.d/more.yaml
systemctl reload ssctl
grep -w classic /proc/sys/net/ipv4/tcp_available_congestion_control
rm /etc/ssctl/conf.d/more.yaml

step "the service moves the defaults of other namespaces too"
mv /etc/ssctl/config.yaml /run
: >/etc/ssctl/config.yaml
systemctl reload ssctl
expect "$(default) $(default ip netns exec container)" "cubic cubic"
eventually latest_is cubic
mv /run/config.yaml /etc/ssctl
systemctl restart ssctl
ip netns exec container sh -c 'echo auto >/proc/sys/net/ipv4/tcp_congestion_control'
stop_traffic edge cubic edge

step "an upgrade under traffic keeps parameters and counters"
start_traffic
ssctl set edge css_rounds=3
old_builds=$(builds) before=$(started edge) config=$(cat /etc/ssctl/config.yaml)
install new
expect "$(builds | grep -cFx "$old_builds")" 0
expect "$(css_rounds) $(default) $(default ip netns exec container)" "3 auto auto"
expect "$(cat /etc/ssctl/config.yaml)" "$config"
eventually started edge
fetch /metrics | grep '^ssctl_build_info.*1\.0\.1'
after=$(started edge)
echo "flows counted: $before before, $after after"
test "$before" -gt 0 -a "$after" -gt "$before"
ssctl status

if [ "$1" = deb ]; then
	step "a failed upgrade leaves the package configured, and a failed removal leaves it working"
	printf '#!/bin/sh\nexit 1\n' >/usr/local/bin/ssctl # the package's scripts find this one first
	chmod +x /usr/local/bin/ssctl
	install new
	refuse remove
	rm /usr/local/bin/ssctl
	expect "$(dpkg-query -W -f '${db:Status-Status}' ssctl) $(systemctl is-active ssctl) $(default)" "installed active auto"
	eventually started edge
fi

step "removal restores the default and unloads"
remove
expect "$(default) $(default ip netns exec container)" "cubic cubic"
stop_traffic edge cubic
expect "$(grep -cwE 'edge|auto' /proc/sys/net/ipv4/tcp_available_congestion_control)" 0
refuse fetch /metrics
expect "$(find /etc /usr /sys/fs/bpf -name '*ssctl*' -not -path /etc/ssctl)" ""
echo PASS
