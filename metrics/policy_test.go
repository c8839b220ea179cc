package metrics

import (
	"testing"

	"ssctl/bpf"
	"ssctl/flows"
	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/loader"
)

func TestASplitsArmsCountOnlyTheirOwnFlows(t *testing.T) {
	h := hosttest.New(t)
	a, b, policy := h.Load("classic"), h.Load("hystart"), kerneltest.Name(t)
	h.LoadPolicy(policy,
		bpf.Rule{Match: bpf.Match{Mark: 1, MarkMask: 1}, Targets: []bpf.Target{{Name: "reno", Weight: 1}}},
		bpf.Rule{Name: "trial", Targets: []bpf.Target{{Name: a, Weight: 1}, {Name: b, Weight: 2}}})
	h.Cycle(policy, 100)
	h.Cycle(a, 10)
	h.Connect(policy, "::1")

	s := gather(t, NewCollector(h.Host))
	toA, toB := s.sum("ssctl_rule_flows_total", "cc="+a), s.sum("ssctl_rule_flows_total", "cc="+b)
	if toA == 0 || toB == 0 || toA+toB != 101 {
		t.Errorf("101 flows were split into %v and %v", toA, toB)
	}
	s.want(t, map[string]float64{
		"ssctl_policy_flows_total outcome=handed policy=" + policy:       101,
		"ssctl_arm_flows_started_total rule=trial cc=" + a:               toA,
		"ssctl_arm_flows_started_total algorithm=hystart cc=" + b:        toB,
		"ssctl_flows_started_total cc=" + a:                              toA + 10,
		"ssctl_rule_weight cc=" + b:                                      2,
		"ssctl_registered algorithm=" + bpf.PolicyKind + " cc=" + policy: 1,

		"ssctl_rule_flows_total rule=1 cc=reno": 0, "ssctl_rule_target_changed": 0, "ssctl_readable": 3, "ssctl_arm_flows": 1,
	})
	gather(t, NewFlowCollector(h.Host, flows.Filter{}, 5)).want(t, map[string]float64{"ssctl_flow_info": 1, "ssctl_listing_unreadable_names": 0})

	h.Change(func(s *loader.Session) error {
		_, err := s.Set(b, "pacing=on")
		return err
	})
	gather(t, NewCollector(h.Host)).want(t, map[string]float64{"ssctl_rule_target_changed cc=" + a: 0, "ssctl_rule_target_changed cc=" + b: 1})
}
