// Package lab compares congestion controls by real transfers over emulated paths.
//
// [Scenarios] reads descriptions of paths, [Measure] makes one run, [Compare] makes many and sums
// them up, and [Hunt] looks for harm. All traffic stays in namespaces of the lab's own. It takes root.
package lab

import (
	"context"
	"io"
	"os"

	"ssctl/lab/internal/hunt"
	"ssctl/lab/internal/outcome"
	"ssctl/lab/internal/runner"
	"ssctl/lab/internal/scenario"
)

//revive:disable:exported Each alias is documented where it is declared.

// What to run.
type (
	Plan       = runner.Plan
	HuntPlan   = runner.HuntPlan
	HarmLimits = hunt.Limits
	Scenario   = scenario.Scenario
	Setting    = scenario.Setting
	Programs   = scenario.Programs

	ScriptedResponse = scenario.Response
	Busy             = scenario.Busy
	Sender           = scenario.Sender
	Receiver         = scenario.Receiver
	Trickle          = scenario.Trickle
	Narrow           = scenario.Narrow
	Stall            = scenario.Stall
)

// What was measured.
type (
	Comparison = outcome.Comparison
	PathInfo   = outcome.PathInfo
	Summary    = outcome.Summary
	Result     = outcome.Result
	Stat       = outcome.Stat
	Run        = outcome.Run
	Exit       = outcome.Exit
	Timing     = outcome.Timing
	Harm       = outcome.Harm
	Phase      = outcome.Phase
	Sample     = outcome.Sample
	Exchange   = outcome.Exchange
	Series     = outcome.Series
	FlowSample = outcome.FlowSample
	Findings   = outcome.Hunt
	Finding    = outcome.Finding

	Visit        = outcome.Visit
	Response     = outcome.Response
	Traffic      = outcome.Traffic
	Distribution = outcome.Distribution
	SizeClass    = outcome.SizeClass
)

// The timings of an exit.
const Early, OnTime, AfterLoss = outcome.Early, outcome.OnTime, outcome.AfterLoss

// Scenarios returns the selected paths, each changed by overrides, whose keys are those of [Settings].
//
// A selector is one of [PathNames], a YAML file, or a draw that follows seed: "random:N", "measured:N" or
// "measured:N:BR" for N paths, and the same with "-N" for the Nth of those.
// With no selector, the overrides change the clean path, under the name "custom";
// with neither, it is the quick set. A list of values, such as "25ms,50ms", makes a scenario of each.
func Scenarios(selectors []string, overrides map[string]string, seed uint64) ([]Scenario, error) {
	return ScenariosFrom(os.Stdin, selectors, overrides, seed)
}

// ScenariosFrom is [Scenarios] with stdin in place of standard input, for which "-" stands as a selector or as traffic.
func ScenariosFrom(stdin io.Reader, selectors []string, overrides map[string]string, seed uint64) ([]Scenario, error) {
	return scenario.Select(stdin, selectors, overrides, seed)
}

// Measure makes one run on a fresh link, with the seed in the scenario's path. cc is one of ssctl's
// algorithms, which is loaded privately, or one of the kernel's. Several runs may go on at once.
func Measure(ctx context.Context, s Scenario, cc string) (Run, error) {
	return runner.Measure(ctx, s, cc)
}

// Compare carries out the plan. Runs are interleaved, so that a slow spell of the machine falls on all alike.
// If ctx ends, it returns only the error.
func Compare(ctx context.Context, plan Plan) (*Comparison, error) { return runner.Compare(ctx, plan) }

// Hunt draws cases from the plan's seed, and finds those in which its second congestion control does worse
// than the first by more than luck explains. If ctx ends, it returns only the error.
func Hunt(ctx context.Context, plan HuntPlan) (*Findings, error) { return runner.Hunt(ctx, plan) }

// Settings returns every key that describes a scenario.
func Settings() []Setting { return scenario.Settings() }

// PathNames returns the built-in paths and sets of paths.
func PathNames() []string { return scenario.PathNames() }

// SetNames returns the built-in sets of paths.
func SetNames() []string { return scenario.SetNames() }

// CCNames returns ssctl's algorithms, the oracle and the congestion controls that the kernel has registered.
func CCNames() []string { return runner.CCNames() }

// DefaultCCs returns what a plan without congestion controls compares.
//
// Deprecated: leave [Plan].CCs empty instead.
func DefaultCCs() []string { return runner.DefaultCCs() }
