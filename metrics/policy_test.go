package metrics

import (
	"testing"
	"time"

	"ssctl/bpf"
	"ssctl/flows"
	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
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
		gather(t, NewCollector(h.Host)).want(t, map[string]float64{"ssctl_rule_target_changed cc=" + a: 0, "ssctl_rule_target_changed cc=" + b: 1})
		return err
	})
	gather(t, NewCollector(h.Host)).want(t, map[string]float64{"ssctl_rule_target_changed": 0, "ssctl_rule_flows_total": 0}) // a new period
}

func TestTrialsBeyondTheLimitOnArmsKeepOnlyTheSeriesThatAlertsNeed(t *testing.T) {
	h := hosttest.New(t)
	a := h.Load("classic")
	var rules []bpf.Rule
	for mark := range uint32(bpf.MaxRules) {
		rules = append(rules, bpf.Rule{Match: bpf.Match{Mark: mark, MarkMask: 0xff}, Targets: []bpf.Target{{Name: a, Weight: 1}, {Name: "reno"}}})
	}
	h.LoadPolicy(kerneltest.Name(t), rules...)
	s := gather(t, NewCollectorOfArms(h.Host, 5))
	s.want(t, map[string]float64{"ssctl_rule_detail_omitted": bpf.MaxRules - 2, "ssctl_rule_detail_omitted rule=2": 0, "ssctl_rule_target_withdrawn rule=64": 0})
	series := func(s scrape) (count int) {
		for _, family := range s {
			count += len(family.GetMetric())
		}
		return count
	}
	if all, few := series(gather(t, NewCollectorOfArms(h.Host, 1000))), series(s); few > all/4 {
		t.Errorf("the limit leaves %d of %d series", few, all)
	}
}

func TestARuleWithoutANameKeepsItsSeriesWhenAnotherIsInsertedAboveIt(t *testing.T) {
	h := hosttest.New(t)
	policy, reno := kerneltest.Name(t), []bpf.Target{{Name: "reno"}}
	marked := func(mark uint32) bpf.Rule {
		return bpf.Rule{Match: bpf.Match{Mark: mark, MarkMask: mark}, Targets: reno}
	}
	h.LoadPolicy(policy, marked(1), bpf.Rule{Targets: reno})
	h.Cycle(policy, 10)
	h.LoadPolicy(policy, marked(2), marked(1), bpf.Rule{Targets: reno})
	gather(t, NewCollector(h.Host)).want(t, map[string]float64{
		"ssctl_rule_flows_total rule=1": 0, "ssctl_rule_flows_total rule=2": 10, "ssctl_rule_flows_total rule=3": 0,
		"ssctl_rule_position rule=1": 2, "ssctl_rule_position rule=2": 3, "ssctl_rule_position rule=3": 1,
	})
}

func TestAWithdrawnArmsConnectionsGoToTheBaselineAndToNoOtherArm(t *testing.T) {
	h := hosttest.New(t)
	policy, a := kerneltest.Name(t), h.Load("classic")
	h.LoadPolicy(policy, bpf.Rule{Targets: []bpf.Target{{Name: a, Weight: 1e6}, {Name: "cubic"}, {Name: "reno"}}, Baseline: "reno"})
	h.Change(func(s *loader.Session) error {
		return s.Withdraw(policy, must.Get(h.Policy(policy)).Rules[0].Arms[0].ID, bpf.Withdrawal{Since: time.Now(), Cause: "loss"})
	})
	h.Cycle(policy, 10)
	gather(t, NewCollector(h.Host)).want(t, map[string]float64{
		"ssctl_rule_target_withdrawn cause=loss cc=" + a: 1, "ssctl_rule_target_withdrawn": 1,
		"ssctl_rule_diverted_flows_total cc=" + a: 10, "ssctl_rule_flows_total": 0, "ssctl_flows_started_total": 0,
	})
	if got := kerneltest.Running(h.Connect(policy, "::1")); got != "reno" {
		t.Errorf("a diverted connection runs %s", got)
	}
}
