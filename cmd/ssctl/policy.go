package main

import (
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"ssctl/bpf"
	"ssctl/loader"
)

const policyHelp = `Show a policy's rules as the kernel holds them, and where connections have gone.

HANDED counts the connections that a target took. MISSED counts those that a rule chose it for
while it was not registered, or that the kernel would not hand over.`

type policiesDocument struct {
	Policies []policyDocument `json:"policies"`
}

type policyDocument struct {
	CC       string            `json:"cc"`
	Outcomes map[string]uint64 `json:"outcomes"`
	Rules    []ruleDocument    `json:"rules"`
}

type ruleDocument struct {
	Rule  string    `json:"rule"`
	Match string    `json:"match"`
	Since time.Time `json:"since"`
	// MetricLabel differs from Rule once a rule without a name has moved.
	MetricLabel string           `json:"metric_label"`
	Baseline    string           `json:"baseline,omitempty"`
	Guard       *marginsDocument `json:"guard,omitempty"`
	Targets     []targetDocument `json:"targets"`
}

type marginsDocument struct {
	Time       float64 `json:"time"`
	Loss       float64 `json:"loss"`
	Unfinished float64 `json:"unfinished"`
	Floor      float64 `json:"floor_seconds"`
}

type targetDocument struct {
	CC     string `json:"cc"`
	Weight uint32 `json:"weight"`
	Handed uint64 `json:"handed"`
	Missed uint64 `json:"missed"`
	// Diverted counts the connections that went to the baseline after the withdrawal.
	Diverted  uint64          `json:"diverted,omitempty"`
	Withdrawn *bpf.Withdrawal `json:"withdrawn,omitempty"`
}

func policyCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use: "policy [NAME]", Short: "Show the policy's rules, and where connections have gone", Long: policyHelp,
		Args: atMostOneArgument, ValidArgsFunction: firstOnly(e.completePolicy),
	}
	output := outputFlag(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		policies, err := e.readPolicies(args)
		if err != nil {
			return err
		}
		for _, policy := range policies {
			defer e.notePolicy(policy)
		}
		if *output == formatJSON {
			return writeJSON(e.stdout, describePolicies(policies))
		}
		if len(policies) == 0 {
			e.printf("No policy is loaded.")
		}
		for i, policy := range policies {
			if i > 0 {
				e.printf("")
			}
			if err := e.writePolicy(policy); err != nil {
				return err
			}
		}
		return nil
	}
	return cmd
}

func (e *env) readPolicies(names []string) ([]loader.Policy, error) {
	if len(names) == 0 {
		return e.host().Policies()
	}
	policy, err := e.host().Policy(names[0])
	return []loader.Policy{policy}, err
}

func (e *env) completePolicy(*cobra.Command, []string, string) (names []string, _ cobra.ShellCompDirective) {
	policies, _ := e.host().Policies()
	for _, policy := range policies {
		names = append(names, policy.Name)
	}
	return names, noFiles
}

func describePolicies(policies []loader.Policy) policiesDocument {
	document := policiesDocument{[]policyDocument{}}
	for _, policy := range policies {
		rules := []ruleDocument{}
		for _, rule := range policy.Rules {
			described := ruleDocument{Rule: rule.Label, Match: rule.Match.String(), Since: rule.Since.UTC(), MetricLabel: rule.LastingLabel}
			if rule.Split() {
				described.Baseline = rule.Arms[rule.BaselineArm].Name
			}
			if rule.Guard != nil {
				described.Guard = &marginsDocument{rule.Guard.Time, rule.Guard.Loss, rule.Guard.Unfinished, rule.Guard.Floor.Seconds()}
			}
			for _, arm := range rule.Arms {
				described.Targets = append(described.Targets, targetDocument{arm.Name, arm.Weight, arm.Handed, arm.Missed, diverted(arm), arm.Withdrawal})
			}
			rules = append(rules, described)
		}
		document.Policies = append(document.Policies, policyDocument{policy.Name, policy.Outcomes, rules})
	}
	return document
}

func (e *env) writePolicy(policy loader.Policy) error {
	rules := table{{"RULE", "TARGET", "WEIGHT", "HANDED", "MISSED", "MATCH"}}
	for _, rule := range policy.Rules {
		label, match := rule.Label, rule.Match.String()
		if rule.LastingLabel != label {
			label += " (" + rule.LastingLabel + " in metrics)"
		}
		for _, arm := range rule.Arms {
			weight := "-"
			if arm.Withdrawal != nil {
				weight = "withdrawn"
			} else if rule.Split() {
				weight = strconv.Itoa(int(arm.Weight))
			}
			rules.add(label, arm.Name, weight, strconv.FormatUint(arm.Handed, 10), strconv.FormatUint(arm.Missed, 10), match)
			label, match = "", ""
		}
	}
	if err := rules.write(e.stdout); err != nil {
		return err
	}
	e.printf("\nConnections since %s was loaded:", policy.Name)
	var outcomes table
	for _, outcome := range bpf.PolicyOutcomes() {
		outcomes.add("  "+outcome.Name, strconv.FormatUint(policy.Outcomes[outcome.Name], 10), outcome.Help)
	}
	return outcomes.write(e.stdout)
}

func diverted(arm loader.Arm) uint64 {
	if arm.Timings == nil {
		return 0
	}
	return arm.Timings.Diverted
}

// notePolicy tells why a policy or one of its arms gets fewer connections than its rules say.
func (e *env) notePolicy(policy loader.Policy) {
	e.noteUnselected(policy.Name, loader.Owner(policy.Owner))
	for _, rule := range policy.Rules {
		for _, arm := range rule.Arms {
			if arm.Withdrawal != nil {
				e.notef("%s stays withdrawn from rule %s, because %s. 'ssctl guard --reinstate %[1]s' lets it in again.", arm.Name, rule.Label, arm.Withdrawal.Reason)
			}
		}
	}
}

func (e *env) noteUnselected(policy string, owner loader.Owner) {
	remedy := "add 'default: " + policy + "' to its file"
	if owner == loader.ByTry {
		remedy = "run 'ssctl try' again"
	}
	if !e.host().Selected(policy) {
		e.notef("The policy %s is not the default anywhere, and no route or open socket selects it; to give it connections, %s.", policy, remedy)
	}
}
