# Runs at two boots: the commands of the README and the rollout guide, on a host that runs BBR.
. /test/scenarios/common.sh

# says WORDS COMMAND... shows what the command writes, and fails unless that has the words.
says() {
	echo "\$ ${*:2}"
	"${@:2}" 2>&1 | tee /run/said
	grep -q -- "$1" /run/said
}

if ! command -v ssctl >/dev/null; then
	step "install"
	echo net.ipv4.tcp_congestion_control=bbr >/etc/sysctl.d/bbr.conf
	systemctl restart systemd-sysctl
	dpkg -i new/*.deb | cat
	start_site

	step "survey"
	(eventually grep -q Watching /run/said && visit 50) &
	says "ssctl try glide" ssctl survey
	wait $!
	expect "$(default)" bbr

	step "trial"
	says "glide (avoidance=bbr) on 5%" ssctl try glide --guard
	visit 20
	says "counts are kept" ssctl try glide --share 50%
	visit 120
	says "faster than bbr" ssctl compare
	systemctl start ssctl-guard.service
	says "in 2 periods" ssctl compare http://127.0.0.1:9406 --exit-status

	step "keep"
	says "Would write" ssctl try --keep --dry-run
	says "glide now gets 99%" ssctl try --keep --holdback 1%
	says "glide now gets all" ssctl try --keep
	echo REBOOT
	exit
fi

step "it is kept"
expect "$(default) $(ssctl status | grep -c Problems)" "auto 0"
says "avoidance  *bbr" ssctl get glide
start_site
visit 4
expect "$(started glide)" 4
says "This one has ended" ssctl compare

step "back out"
rm /etc/ssctl/conf.d/kept.yaml
says "unload  *glide" ssctl apply -f /etc/ssctl/config.yaml -f /etc/ssctl/conf.d
expect "$(default)" bbr

step "a trial that is stopped"
says "against bbr" ssctl try glide --guard
says "avoidance: bbr" ssctl try --print-config
says "bbr" ssctl try --stop
expect "$(default)" bbr

step "a standard algorithm, by hand"
says "goes on as CUBIC" ssctl load hystartpp
./busybox sysctl net.ipv4.tcp_congestion_control=hystartpp
says "16ms" ssctl set hystartpp min_rtt_thresh=16ms
visit 12
says "ssctl survey" ssctl stats
(refuse ssctl serve) 2>&1 | tee /run/said
grep -q ssctl-exporter /run/said
says "bbr" ssctl unload hystartpp
expect "$(default)" bbr

step "remove"
dpkg --purge ssctl | cat
test ! -e /var/lib/ssctl
echo PASS
