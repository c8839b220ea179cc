package monitoring

import (
	"os"
	"os/exec"
	"regexp"
	"testing"
	"time"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

func TestTheRulesPassTheirUnitTests(t *testing.T) {
	kerneltest.Require(t) // as a sign of a machine that is set up for the tests
	for _, args := range [][]string{{"check", "rules", rulesFile}, {"test", "rules", "rules_test.yml"}} {
		if output, err := exec.CommandContext(t.Context(), "promtool", args...).CombinedOutput(); err != nil {
			t.Errorf("promtool %v: %v\n%s", args, err, output)
		}
	}
}

// checkRulesSelectRealSeries covers what the unit tests, with their made-up series, cannot.
func checkRulesSelectRealSeries(t *testing.T, p prometheus, at time.Time) {
	selectors := regexp.MustCompile(`[^:\w](ssctl_\w+(?:\{[^}]*\})?)`).FindAllSubmatch(must.Get(os.ReadFile(rulesFile)), -1)
	if len(selectors) == 0 {
		t.Error("found no selector in the rules")
	}
	for _, selector := range selectors {
		if len(p.query(string(selector[1]), at)) == 0 {
			t.Errorf("the rules use %s, which the exporter does not have", selector[1])
		}
	}
}
