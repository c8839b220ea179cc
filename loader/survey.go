package loader

import (
	"cmp"
	"fmt"

	"ssctl/bpf"
	"ssctl/internal/linux/capability"
	"ssctl/loader/internal/code"
	"ssctl/loader/internal/policy"
)

// Survey times responses as a trial does, without a policy and without pins. It ends with Close, or
// with the process.
type Survey = policy.Survey

// Survey begins to time this share of the new connections that match, in the cgroup that [Host] names.
// It changes none of them.
func (h Host) Survey(match bpf.Match, share float64) (*Survey, error) {
	if err := capability.Require("a survey", capability.BPF, capability.Perfmon, capability.NetAdmin); err != nil {
		return nil, err
	}
	k, err := code.Probe()
	if err := cmp.Or(err, match.Check()); err != nil {
		return nil, err
	}
	cgroup, err := h.openCgroup()
	if err != nil {
		return nil, fmt.Errorf("responses cannot be timed: %s", err.Error()) // No fault of the command line.
	}
	defer cgroup.Close()
	return policy.StartSurvey(k, cgroup, match, share)
}
