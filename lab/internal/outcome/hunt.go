package outcome

// Hunt is what a hunt for harm found.
type Hunt struct {
	Kernel string `json:"kernel"`
	Seed   uint64 `json:"seed"`
	Peer   string `json:"peer"`
	Ours   string `json:"ours"`
	Cases  int    `json:"cases"`

	// These three come from each case's first runs alone. Later ones are of cases that were picked for looking bad.
	TimeRatio  float64 `json:"time_ratio"` // the geometric mean of ours over the peer's
	PeerResent float64 `json:"peer_retransmitted_segments"`
	OursResent float64 `json:"ours_retransmitted_segments"`

	Suspects  int `json:"suspects"`
	Runs      int `json:"runs"`
	Disturbed int `json:"disturbed"` // runs

	Harmed []Finding `json:"harmed"`
	// Unsettled has the commands of cases that still looked harmed, but not beyond doubt, after the longest trial.
	Unsettled []string `json:"unsettled"`
}

// Finding is a harmed case, as simple as the hunt could make it.
type Finding struct {
	PathInfo
	Harms   []string `json:"harms"`   // "time" and "resends" for the median, [SlowestRuns] and [LossiestRuns]
	Results []Result `json:"results"` // the peer's and ours, from the runs that convicted it
}

// The harms that show at the 90th percentile.
const (
	SlowestRuns  = "time of the worst runs"
	LossiestRuns = "resends of the worst runs"
)

// Comparison has each finding as a path. It is nil if there are none.
func (h *Hunt) Comparison() *Comparison {
	if len(h.Harmed) == 0 {
		return nil
	}
	var paths []PathInfo
	var results []Result
	for _, finding := range h.Harmed {
		paths, results = append(paths, finding.PathInfo), append(results, finding.Results...)
	}
	c := Summarise(paths, results)
	c.Kernel, c.Seed = h.Kernel, h.Seed
	return c
}
