package outcome

import (
	"cmp"
	"math"
	"slices"
)

// Visit is how one client fared.
type Visit struct {
	Return bool `json:"return"` // the server had already seen its prefix in this run
	// Seconds is how long the client waited for a handshake or a response. Pauses do not count.
	Seconds               float64    `json:"seconds"`
	RetransmittedBytes    int64      `json:"retransmitted_bytes"`
	RetransmittedSegments int64      `json:"retransmitted_segments"`
	Responses             []Response `json:"responses"`
}

// Response is timed from its request's first byte to its own last.
type Response struct {
	Connection   int     `json:"connection"` // counted from 0 in each visit
	PauseSeconds float64 `json:"pause_seconds"`
	Bytes        int64   `json:"bytes"`
	Seconds      float64 `json:"seconds"`
	LimitRatio   float64 `json:"limit_ratio"` // to one round trip plus its bytes and their headers at line rate
}

// OneWindow is what Linux's initial window holds. No congestion control can hasten a response that fits in it.
const OneWindow = 10 * 1448

// Slower is the ratio of two times from which a visit counts as slower.
const Slower = 1.05

// Traffic is one congestion control's visits over all paths and runs.
type Traffic struct {
	// These three leave out the responses that fit in one initial window.
	Responses   Distribution `json:"responses"`
	FirstVisits Distribution `json:"first_visits"`
	Returns     Distribution `json:"returns"`
	BySize      []SizeClass  `json:"by_size"`

	Bytes                 int64 `json:"bytes"`
	RetransmittedBytes    int64 `json:"retransmitted_bytes"`
	RetransmittedSegments int64 `json:"retransmitted_segments"`

	Baseline     string       `json:"baseline"`      // cubic if it took part, or else the first congestion control
	Visits       Distribution `json:"visits"`        // of each visit's time over the same visit's under the baseline
	SlowerVisits float64      `json:"slower_visits"` // the share that was over 5 % slower than there, or was given up
}

// Distribution sums up ratios. For responses, they are the time over the limit. Without any, it is zero.
type Distribution struct {
	Count  int     `json:"count"`
	Mean   float64 `json:"geometric_mean"`
	Median float64 `json:"median"`
	P95    float64 `json:"p95"`
	Worst  float64 `json:"worst"`
}

// SizeClass is the responses of more than AboveBytes, up to the next class.
type SizeClass struct {
	AboveBytes int64 `json:"above_bytes"`
	Distribution
}

var sizeClasses = []int64{0, OneWindow, 100e3, 1e6}

// Distribute sums up ratios, and sorts them.
func Distribute(ratios []float64) Distribution {
	n := len(ratios)
	if n == 0 {
		return Distribution{}
	}
	slices.Sort(ratios)
	var logs float64
	for _, ratio := range ratios {
		logs += math.Log(ratio)
	}
	return Distribution{
		Count: n, Mean: math.Exp(logs / float64(n)), Median: (ratios[(n-1)/2] + ratios[n/2]) / 2, P95: ratios[(95*n+99)/100-1], Worst: ratios[n-1],
	}
}

func responses(visits []Visit, wanted func(*Visit, Response) bool) Distribution {
	var ratios []float64
	for _, visit := range visits {
		for _, response := range visit.Responses {
			if wanted(&visit, response) {
				ratios = append(ratios, response.LimitRatio)
			}
		}
	}
	return Distribute(ratios)
}

// LimitRatio is the geometric mean over the responses above one initial window or, if there are none, over all.
func LimitRatio(visits []Visit) float64 {
	return cmp.Or(responses(visits, func(_ *Visit, r Response) bool { return r.Bytes > OneWindow }).Mean,
		responses(visits, func(*Visit, Response) bool { return true }).Mean)
}

// summariseTraffic adds the figures of the paths that had visits.
func (c *Comparison) summariseTraffic() {
	if !slices.ContainsFunc(c.Paths, func(p PathInfo) bool { return p.Traffic != "" }) {
		return
	}
	ccs := len(c.Summary)
	baseline := max(slices.IndexFunc(c.Summary, func(s Summary) bool { return s.CC == "cubic" }), 0)
	for cc := range c.Summary {
		var visits []Visit
		var against pairing
		for path := range c.Paths {
			for i, run := range c.Results[path*ccs+cc].Runs {
				visits = append(visits, run.Visits...)
				against.add(run.Visits, c.Results[path*ccs+baseline].Runs[i].Visits)
			}
		}
		sum := &c.Summary[cc]
		sum.Traffic = summariseVisits(visits)
		sum.Traffic.Baseline, sum.Traffic.Visits = c.Summary[baseline].CC, Distribute(against.ratios)
		sum.Traffic.SlowerVisits = float64(against.slower) / float64(max(against.all, 1))
		// Each response counts once, so that a path with few of them weighs little.
		if !slices.ContainsFunc(c.Paths, func(p PathInfo) bool { return p.Traffic == "" }) {
			sum.LimitRatio = cmp.Or(LimitRatio(visits), sum.LimitRatio)
		}
	}
}

// pairing sets visits beside the same ones under the baseline.
type pairing struct {
	ratios      []float64
	slower, all int
}

func (p *pairing) add(own, baseline []Visit) {
	for i := range baseline {
		p.all++
		if i < len(own) {
			p.ratios = append(p.ratios, own[i].Seconds/baseline[i].Seconds)
		}
		if i >= len(own) || own[i].Seconds > Slower*baseline[i].Seconds {
			p.slower++
		}
	}
}

func summariseVisits(visits []Visit) *Traffic {
	t := &Traffic{
		Responses:   responses(visits, func(_ *Visit, r Response) bool { return r.Bytes > OneWindow }),
		FirstVisits: responses(visits, func(v *Visit, r Response) bool { return r.Bytes > OneWindow && !v.Return }),
		Returns:     responses(visits, func(v *Visit, r Response) bool { return r.Bytes > OneWindow && v.Return }),
	}
	for class, above := range sizeClasses {
		t.BySize = append(t.BySize, SizeClass{above, responses(visits, func(_ *Visit, r Response) bool {
			next, _ := slices.BinarySearch(sizeClasses, r.Bytes)
			return next == class+1
		})})
	}
	for _, visit := range visits {
		t.RetransmittedBytes += visit.RetransmittedBytes
		t.RetransmittedSegments += visit.RetransmittedSegments
		for _, response := range visit.Responses {
			t.Bytes += response.Bytes
		}
	}
	return t
}
