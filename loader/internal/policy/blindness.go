package policy

import (
	"cmp"
	"fmt"

	"ssctl/bpf"
	"ssctl/internal/linux/namespaces"
	"ssctl/internal/linux/tcpcc"
	"ssctl/maps/period"
)

// blindness returns nil for a split that sees what it should.
func (p Policy) blindness(rule Rule) *period.Blindness {
	if !p.Timed {
		return period.NotAttached()
	}
	cookie, _ := namespaces.Cookie() // Without it, the default cannot be judged.
	if now, err := tcpcc.Default(); rule.home != 0 && cookie == rule.home && err == nil && now != p.Name {
		return &period.Blindness{
			Cause: "not_default", Reason: fmt.Sprintf("something has made %s the default in place of %s, so new connections pass the trial by", now, p.Name),
			Remedy: fmt.Sprintf("keep it from setting net.ipv4.tcp_congestion_control, as tuned and Cilium's bandwidth manager do, and set that to %s again", p.Name),
		}
	}
	return rule.untimedLately()
}

// untimedLately finds a split blind if it has timed less than half of what it should have.
func (r Rule) untimedLately() *period.Blindness {
	const enough = 9 * bpf.LossScale // which the first ten connections are worth
	var lately, ever struct{ due, timed uint64 }
	untimed := map[string]uint64{}
	for _, arm := range r.Arms {
		reading := arm.reading()
		ever.due, ever.timed = ever.due+reading.Due()*bpf.LossScale, ever.timed+reading.Connections*bpf.LossScale
		if arm.Timings != nil {
			lately.due, lately.timed = lately.due+arm.Timings.LatelyDue, lately.timed+arm.Timings.LatelyTimed
		}
		for cause, count := range reading.Untimed() {
			untimed[cause] += count
		}
	}
	seen := cmp.Or(lately, ever) // Older code keeps no count of late.
	if seen.due < enough || seen.timed >= seen.due/2 {
		return nil
	}
	cause := bpf.Term{}
	for _, other := range period.BlindnessCauses() {
		if count, counted := untimed[other.Name]; counted && (cause.Name == "" || count > untimed[cause.Name]) {
			cause = other
		}
	}
	if untimed[cause.Name] == 0 { // Only spare connections were missed so far, and their cause is not counted.
		cause.Help += ", or they use MPTCP; more connections will tell which"
	}
	return &period.Blindness{
		Cause: cause.Name, Remedy: remedies[cause.Name],
		Reason: fmt.Sprintf("only %.0f%% of its latest connections were timed: %s", 100*float64(seen.timed)/float64(seen.due), cause.Help),
	}
}

var remedies = map[string]string{
	"cgroup":    "end the trial, and start it again with SSCTL_CGROUP unset or above the server's cgroup",
	"multipath": "keep those clients out of the trial, or have the server listen on plain TCP",
	"no_memory": "raise net.core.optmem_max, or the memory limit of whatever loaded the policy",
}
