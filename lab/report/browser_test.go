package report

import (
	"context"
	"encoding/json"
	"fmt"
	"html"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ssctl/internal/testing/chromium"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/lab"
	"ssctl/lab/internal/outcome"
)

// crowded has long names and every column, on a path with transfers and on one with visits.
func crowded() *lab.Comparison {
	paths := []lab.PathInfo{
		{Name: "a_path_whose_long_name_has_no_place_to_break_at_all", RTTSeconds: 0.05, BDPSegments: 100},
		{Name: "visits", Traffic: "web"},
	}
	var results []lab.Result
	for _, path := range paths {
		for i, cc := range []string{"cubic", "cubic:initcwnd=32", "bbr", "hystartpp:css_rounds=2:pacing=off:slow_start_after_idle=off", "glide"} {
			run := comparison(path.Name, entry{cc, 2 + float64(i), 1234}).Results[0].Runs[0]
			run.LimitRatio, run.Fairness, run.FirstTransferSeconds, run.Rivals = run.Seconds, 0.9, 3, &lab.Harm{RateShare: 0.5}
			if path.Traffic != "" {
				run = lab.Run{Seconds: run.Seconds, LimitRatio: run.LimitRatio}
				for n := range 40 {
					response := lab.Response{Bytes: 5000 << (n % 10), LimitRatio: 1 + float64(n*(i+1))/50}
					run.Visits = append(run.Visits, lab.Visit{Return: n%3 == 0, Seconds: run.Seconds, Responses: []lab.Response{response}})
				}
			}
			results = append(results, lab.Result{Path: path.Name, CC: cc, Runs: []lab.Run{run, run}})
		}
	}
	return outcome.Summarise(paths, results)
}

// inspector shows the page in frames, since a headless window cannot be as narrow as a phone, and lists what is wrong in each.
const inspector = `<body>%s<pre id="found"></pre><script>
onload = () => found.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
  const page = frame.contentDocument, faults = [];
  const fault = (what, e) => faults.push(what + ": " + e.outerHTML.slice(0, 100));
  for (const e of page.body.querySelectorAll("*")) {
    const box = e.getBoundingClientRect(), figure = e.ownerSVGElement?.getBoundingClientRect();
    if (!e.checkVisibility() || !box.width) continue;
    if (box.left < 0 || box.right > page.documentElement.clientWidth) fault("beyond the screen", e);
    if (!figure && e.scrollWidth > e.clientWidth + 1 && e.matches("td, th, .scroll")) fault("cut off", e);
    if (e.matches("text") && (box.left < figure.left - 1 || box.right > figure.right + 1)) fault("beyond its figure", e);
    if (e.matches("text") && parseFloat(getComputedStyle(e).fontSize) * e.getScreenCTM().a < 8) fault("too small to read", e);
  }
  const curves = [...page.querySelectorAll(".curve")].filter(e => getComputedStyle(e).stroke != "none" && e.getBBox().height > 100);
  return {width: +frame.width, faults, curves: curves.length};
}))</script>`

func TestThePageFitsAPhoneAndADesktopInChromium(t *testing.T) {
	// The namespace keeps the browser off every network.
	ns, dir := kerneltest.NewNetNS(t), t.TempDir()
	var frames strings.Builder
	widths := []int{390, 768, 1280}
	for _, width := range widths {
		fmt.Fprintf(&frames, `<iframe width="%d" height="800" srcdoc="%s"></iframe>`, width, html.EscapeString(render(t, crowded())))
	}
	file := filepath.Join(dir, "inspector.html")
	must.OK(t, os.WriteFile(file, fmt.Appendf(nil, inspector, frames.String()), 0o600))

	ctx, cancel := context.WithTimeout(t.Context(), 3*must.Patience)
	defer cancel()
	words := append(chromium.Command(), "--user-data-dir="+filepath.Join(dir, "profile"), "--dump-dom", "file://"+file)
	browser := exec.CommandContext(ctx, words[0], words[1:]...)
	var stderr strings.Builder
	browser.Env, browser.Stderr = append(os.Environ(), "HOME="+dir), &stderr
	var dom []byte
	var err error
	ns.Do(t, func() { dom, err = browser.Output() })
	match := regexp.MustCompile(`<pre id="found">(.+)</pre>`).FindSubmatch(dom)
	if err != nil || match == nil {
		t.Fatalf("the browser did not inspect the page: %v\n%s", err, &stderr)
	}
	var found []struct {
		Width, Curves int
		Faults        []string
	}
	if err := json.Unmarshal([]byte(html.UnescapeString(string(match[1]))), &found); err != nil || len(found) != len(widths) {
		t.Fatalf("got %s, %v", match[1], err)
	}
	for _, f := range found {
		// Five congestion controls, in all visits, first visits and returns.
		if f.Curves != 15 || len(f.Faults) > 0 {
			t.Errorf("at %d px: %d curves and %d faults:\n%s", f.Width, f.Curves, len(f.Faults), strings.Join(slices.Compact(f.Faults[:min(len(f.Faults), 8)]), "\n"))
		}
	}
}
