package monitoring

import (
	"encoding/json"
	"maps"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

// window is the range of every rate. All counters start at 0 within it and the query ends on a
// scrape, so Prometheus has nothing to extrapolate.
const window = 10 * time.Minute

const dashboardFile = "../../deploy/grafana/ssctl.json"

type panel struct {
	Title, Type string
	Targets     []struct{ Expr, LegendFormat string }
}

func readPanels(t *testing.T) []panel {
	var dashboard struct{ Panels []panel }
	must.OK(t, json.Unmarshal(must.Get(os.ReadFile(dashboardFile)), &dashboard))
	return slices.DeleteFunc(dashboard.Panels, func(p panel) bool { return p.Type == "row" })
}

var legendLabel = regexp.MustCompile(`\{\{\w+\}\}`)

// lines returns what the panel would draw, by legend.
func (pn panel) lines(p prometheus, variables *strings.Replacer, at time.Time) map[string]float64 {
	lines := map[string]float64{}
	for _, target := range pn.Targets {
		for _, s := range p.query(variables.Replace(target.Expr), at) {
			legend := legendLabel.ReplaceAllStringFunc(target.LegendFormat, func(label string) string { return s.labels[strings.Trim(label, "{}")] })
			if _, twice := lines[legend]; twice {
				p.t.Errorf("%s has two lines called %q", pn.Title, legend)
			}
			lines[legend] = s.value
		}
	}
	return lines
}

func TestEveryPanelShowsTheKnownValuesOfLabTraffic(t *testing.T) {
	kerneltest.JoinTimedCgroup(t)
	h := hosttest.New(t)
	traffic := loadCCs(t, h)
	h.Start(exec.Command(kerneltest.Binary(t), "serve", "--bpffs", h.BPFFS))
	p := startPrometheus(t, h)
	p.awaitScrape("one")
	p.awaitScrape("two")
	traffic.run(t)
	at := p.awaitBoth()

	for _, instances := range [][]string{{"one"}, {"one", "two"}} {
		unchecked := map[string]bool{}
		for _, panel := range readPanels(t) {
			unchecked[panel.Title] = true
		}
		for ccs, expected := range map[string]map[string]lines{traffic.a + "|" + traffic.b: traffic.expect(t, instances), traffic.glide: traffic.expectOfGlide()} {
			variables := strings.NewReplacer("$instance", strings.Join(instances, "|"), "$cc", ccs,
				"$size", "100kB", "$response", "1MB", "$__rate_interval", "10m")
			for _, panel := range readPanels(t) {
				want, isExpected := expected[panel.Title]
				if !isExpected {
					continue
				}
				if delete(expected, panel.Title); len(want) > 0 {
					delete(unchecked, panel.Title)
				}
				if got := panel.lines(p, variables, at); !maps.EqualFunc(want, got, span.holds) {
					t.Errorf("%s, on %v:\ngot  %v\nwant %v", panel.Title, instances, got, want)
				}
			}
			if len(expected) > 0 {
				t.Errorf("panels are missing: %v", slices.Sorted(maps.Keys(expected)))
			}
		}
		if len(unchecked) > 0 {
			t.Errorf("no line is expected of %v", slices.Sorted(maps.Keys(unchecked)))
		}
	}
	checkRulesSelectRealSeries(t, p, at)
	checkChangesAreMarked(t, p, traffic)
}

func checkChangesAreMarked(t *testing.T, p prometheus, tr traffic) {
	var dashboard struct {
		Annotations struct {
			List []struct{ Expr, TitleFormat string }
		}
	}
	must.OK(t, json.Unmarshal(must.Get(os.ReadFile(dashboardFile)), &dashboard))
	tr.Change(func(s *loader.Session) error {
		_, err := s.Set(tr.b, "rtt_factor=3", "avoidance=reno")
		return err
	})
	marks := dashboard.Annotations.List[0]
	asPanel := panel{Targets: []struct{ Expr, LegendFormat string }{{marks.Expr, marks.TitleFormat}}}
	got := slices.Sorted(maps.Keys(asPanel.lines(p, strings.NewReplacer("$instance", ".*", "$cc", ".*", "$__rate_interval", "10m"), p.awaitBoth())))
	if want := []string{tr.b + ": avoidance changed", tr.b + ": rtt_factor changed"}; !slices.Equal(got, want) {
		t.Errorf("the marks are %q, want %q", got, want)
	}
}
