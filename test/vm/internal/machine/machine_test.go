package machine

import (
	"slices"
	"testing"
)

func TestModulesLoadOnceAndAfterWhatTheyNeed(t *testing.T) {
	const modulesDep = `net/tcp_diag.ko.xz: net/inet_diag.ko.xz
net/inet_diag.ko.xz:
net/unwanted.ko:
lib/top-level.ko: lib/middle.ko lib/bottom.ko
`
	got := loadOrder(modulesDep, []string{"tcp_diag", "inet_diag", "top_level", "built_in"})
	want := []string{"net/inet_diag.ko.xz", "net/tcp_diag.ko.xz", "lib/bottom.ko", "lib/middle.ko", "lib/top-level.ko"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestOnlyFaultsInTheKernelLogFailARun(t *testing.T) {
	for log, faulty := range map[string]bool{
		"[ 4.1] WARNING: CPU: 1 PID: 90 at net/ipv4/tcp_input.c:2700":           true,
		"[ 4.1] BUG: kernel NULL pointer dereference, address: 0":               true,
		"[ 4.1] unregister_netdevice: waiting for lo to become free":            true,
		"[ 4.1] kmemleak: 2 new suspected memory leaks":                         true,
		"[ 4.1] hrtimer: interrupt took 4200 ns\n[ 9.0] reboot: Power down\r\n": false,
	} {
		if err := checkKernelLog(log); (err != nil) != faulty {
			t.Errorf("%q: got %v", log, err)
		}
	}
}
