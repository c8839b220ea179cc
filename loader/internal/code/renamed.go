package code

import "ssctl/internal/linux/layout"

// Renamed says, for each map, what has become of the fields that a release had and this build lacks.
// An upgrade refuses state with a field that is neither in the new layout nor here, unless it is in
// socket storage or an event, which are never carried over. Never use a name again for something else.
//
//	"flows":    {{Was: "watch.bdp", Now: "measured.bdp"}},
//	"prefixes": {{Was: "seen_us", Now: "seen_ms", Convert: func(us uint64) uint64 { return us / 1000 }}, {Was: "crowd"}},
//	"counters": {{Was: "histogram.first_recovery", Loss: "the histogram of first recoveries"}},
//
// The fields of "events" are those of struct report, and those of "counters" are the slots. A Was of "" stands for a whole map.
var Renamed = map[string][]layout.Change{}
