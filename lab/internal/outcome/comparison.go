package outcome

import (
	"cmp"
	"math"
	"slices"

	"ssctl/lab/internal/scenario"
)

// Comparison is the outcome of a plan.
type Comparison struct {
	Kernel  string     `json:"kernel"`
	Seed    uint64     `json:"seed"`
	Paths   []PathInfo `json:"paths"`
	Results []Result   `json:"results"` // by path, then by congestion control, in the plan's order
	Summary []Summary  `json:"summary"`
}

// PathInfo describes one scenario.
type PathInfo struct {
	Name           string  `json:"name"`
	Description    string  `json:"description"`
	RateBits       int64   `json:"rate_bits_per_second"`
	RTTSeconds     float64 `json:"rtt_seconds"`
	SizeBytes      int64   `json:"size_bytes"`
	Traffic        string  `json:"traffic,omitzero"`  // its kind, or "recording"; SizeBytes is then zero
	Programs       bool    `json:"programs,omitzero"` // the user's own made the traffic; SizeBytes is then zero
	Sharers        int     `json:"sharers"`           // flows on the path while the first one starts
	BDPSegments    float64 `json:"bdp_segments"`
	BufferSegments float64 `json:"buffer_segments"`

	TimeLimitSeconds float64 `json:"time_limit_seconds,omitzero"` // for the handshake and the transfer together

	// These are set in a hunt's finding: the plainest of its harms, and the command that shows it.
	Harm    string `json:"harm,omitzero"`
	Command string `json:"command,omitzero"`
}

// Result is all runs of one congestion control on one path.
type Result struct {
	Path                  string `json:"path"`
	CC                    string `json:"cc"`
	Seconds               Stat   `json:"seconds"`
	LimitRatio            Stat   `json:"limit_ratio"`
	RetransmittedBytes    Stat   `json:"retransmitted_bytes"`
	RetransmittedSegments Stat   `json:"retransmitted_segments"`
	Timeouts              Stat   `json:"timeouts"`
	PeakQueueSeconds      Stat   `json:"peak_queue_seconds"`
	Disturbed             int    `json:"disturbed"` // runs that stayed so, however often they were tried
	Runs                  []Run  `json:"runs"`
}

// Stat sums up a figure of which less is better.
type Stat struct {
	Median float64 `json:"median"`
	Worst  float64 `json:"worst"`
	Spread float64 `json:"spread"` // the worst less the best
	P90    float64 `json:"p90"`
}

// Summary is one congestion control's medians over all paths.
type Summary struct {
	CC                    string  `json:"cc"`
	LimitRatio            float64 `json:"limit_ratio"`            // geometric mean
	RetransmittedSegments float64 `json:"retransmitted_segments"` // sum
	Timeouts              float64 `json:"timeouts"`               // sum

	// Traffic is set if any path had visits. If all had, LimitRatio is the mean of its responses.
	Traffic *Traffic `json:"traffic,omitzero"`
}

// On returns the results on one path.
func (c *Comparison) On(path string) []Result {
	return slices.DeleteFunc(slices.Clone(c.Results), func(r Result) bool { return r.Path != path })
}

// DropSamples removes the time series from every run.
func (c *Comparison) DropSamples() {
	for _, result := range c.Results {
		for i := range result.Runs {
			result.Runs[i].Samples, result.Runs[i].Flows = nil, nil
		}
	}
}

// Stat sums up any figure of the runs.
func (r *Result) Stat(figure func(*Run) float64) Stat {
	values := make([]float64, len(r.Runs))
	for i := range r.Runs {
		values[i] = figure(&r.Runs[i])
	}
	slices.Sort(values)
	last := len(values) - 1
	return Stat{Median: Quantile(values, 0.5), P90: Quantile(values, 0.9), Worst: values[last], Spread: values[last] - values[0]}
}

// Quantile interpolates between sorted values.
func Quantile(sorted []float64, share float64) float64 {
	below, between := math.Modf(share * float64(len(sorted)-1))
	return sorted[int(below)]*(1-between) + sorted[min(int(below)+1, len(sorted)-1)]*between
}

// Typical returns the run with the median time; of two, the slower.
func (r *Result) Typical() Run {
	return slices.SortedFunc(slices.Values(r.Runs), func(a, b Run) int { return cmp.Compare(a.Seconds, b.Seconds) })[len(r.Runs)/2]
}

func (r *Result) summarise() {
	r.Seconds = r.Stat(func(run *Run) float64 { return run.Seconds })
	r.LimitRatio = r.Stat(func(run *Run) float64 { return run.LimitRatio })
	r.RetransmittedBytes = r.Stat(func(run *Run) float64 { return float64(run.RetransmittedBytes) })
	r.RetransmittedSegments = r.Stat(func(run *Run) float64 { return float64(run.RetransmittedSegments) })
	r.Timeouts = r.Stat(func(run *Run) float64 { return float64(run.Timeouts) })
	r.PeakQueueSeconds = r.Stat(func(run *Run) float64 { return run.PeakQueueSeconds })
	r.Disturbed = 0
	for _, run := range r.Runs {
		if run.Disturbed {
			r.Disturbed++
		}
	}
}

// Describe returns the figures by which runs of a scenario are judged.
func Describe(s *scenario.Scenario) PathInfo {
	path, packet := s.TimedPath(), float64(s.Path.PacketSize())
	info := PathInfo{
		Name: s.Name, Description: s.String(), RateBits: path.Rate, RTTSeconds: path.RTT.Seconds(), SizeBytes: s.Size,
		Sharers: scenario.Sharers(s), BDPSegments: float64(path.BDP()) / packet, BufferSegments: float64(path.Buffer) / packet,
	}
	if info.TimeLimitSeconds = s.TimeLimit.Seconds(); len(s.Responses) > 0 {
		info.SizeBytes = 0
		for _, response := range s.Responses {
			info.SizeBytes += response.Bytes
		}
	}
	if scenario.HasPrograms(s) {
		info.Programs, info.SizeBytes = true, 0
	}
	if scenario.HasTraffic(s) {
		info.Traffic, info.SizeBytes = s.Traffic.Kind(), 0
	}
	return info
}

// Summarise sums up results that hold only their runs so far.
func Summarise(paths []PathInfo, results []Result) *Comparison {
	c := &Comparison{Paths: paths, Results: results, Summary: make([]Summary, len(results)/len(paths))}
	for i := range results {
		result, sum := &results[i], &c.Summary[i%len(c.Summary)]
		result.summarise()
		sum.CC = result.CC
		sum.LimitRatio = cmp.Or(sum.LimitRatio, 1) * math.Pow(result.LimitRatio.Median, 1/float64(len(paths)))
		sum.RetransmittedSegments += result.RetransmittedSegments.Median
		sum.Timeouts += result.Timeouts.Median
	}
	c.summariseTraffic()
	return c
}
