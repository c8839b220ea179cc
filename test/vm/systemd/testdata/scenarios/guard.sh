# Runs at two boots: the timer withdraws an arm, and it is still out after the reboot.
. /test/scenarios/common.sh

withdrawn() { ssctl status | grep 'the guard withdrew cubic'; }

if ! command -v ssctl >/dev/null; then
	step "a trial in which cubic needs two round trips, and glide one"
	dpkg -i new/*.deb | cat
	expect "$(systemd-analyze verify --man=no ssctl-guard.service ssctl-guard.timer 2>&1)" ""
	ssctl load glide --default
	ssctl try cubic --share 50% --guard
	start_site
	visit 140

	step "the timer withdraws cubic"
	eventually withdrawn
	ssctl compare
	journalctl -u ssctl-guard --no-pager | grep 'Withdrew cubic'
	expect "$(metric '^ssctl_rule_target_withdrawn.*cause="time".*cc="cubic"')" 1
	ssctl try --print-config >/etc/ssctl/config.yaml
	echo REBOOT
	exit
fi

step "it is still withdrawn, and responses are timed"
withdrawn
expect "$(default) $(systemctl is-active ssctl-guard.timer)" "auto active"
ssctl guard --reinstate cubic
expect "$(ssctl status | grep -c Problems)" 0
dpkg --purge ssctl | cat
test ! -e /var/lib/ssctl
echo PASS
