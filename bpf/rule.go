package bpf

import (
	"slices"

	"ssctl/bpf/internal/rules"
)

// The limits of a policy.
const (
	MaxRules      = rules.MaxRules
	MaxPrefixes   = rules.MaxPrefixes   // in one rule
	MaxPortRanges = rules.MaxPortRanges // for each end, in one rule
	MaxTargets    = rules.MaxTargets    // in one rule
	MaxWeight     = rules.MaxWeight
	MaxRuleRTT    = rules.MaxRuleRTT
	MaxArm        = rules.MaxArm
)

type (
	// Rule gives the connections that it matches to one of its targets.
	Rule = rules.Rule
	// Target is a congestion control, and in a split its share of the sum of the weights.
	Target = rules.Target
	// Match holds conditions that must all be met. One that is zero or empty always is.
	Match = rules.Match
	// PortRange includes both ends.
	PortRange = rules.PortRange
	// BoundRule is a rule as the kernel holds it, with the counters of its targets.
	BoundRule = rules.BoundRule
	// Binding ties one target of one rule to its counters.
	Binding = rules.Binding
	// Direction says which end opened a connection. The zero value is either.
	Direction = rules.Direction
	// Guard holds the margins by which an arm may be worse than the baseline.
	Guard = rules.Guard
	// Withdrawal says when and why an arm was taken out of its trial.
	Withdrawal = rules.Withdrawal
)

// The directions.
const (
	Accepted = rules.Accepted
	Outgoing = rules.Outgoing
)

// DefaultGuard returns the margins that apply where none are given.
func DefaultGuard() Guard { return rules.DefaultGuard() }

// WithdrawalCauses returns the values of [Withdrawal].Cause.
func WithdrawalCauses() []string { return slices.Clone(rules.WithdrawalCauses) }

// StockNames returns the kernel's congestion controls that hosts usually run.
func StockNames() []string { return slices.Clone(rules.StockNames) }

// CheckRules reports whether a policy can hold these rules.
func CheckRules(list []Rule) error { return rules.CheckRules(list) }

// CheckRuleName reports whether name, which may be empty, can label a rule.
func CheckRuleName(name string) error { return rules.CheckRuleName(name) }

// CheckTargets reports whether a rule can have these targets. A lone target's weight is ignored.
func CheckTargets(targets []Target) error { return rules.CheckTargets(targets) }
