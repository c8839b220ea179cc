//go:build soak

package trial

import (
	"math"
	"testing"
	"time"

	"ssctl/lab/emulator"
)

func TestSoakNginxsTimesAgreeWithTheClientsClock(t *testing.T) {
	s := newSite(t, emulator.Path{Rate: 50e6, RTT: 40 * time.Millisecond, Buffer: 1e6})
	s.startNginx()
	for _, cc := range []string{"cubic", "bbr", s.Load("glide")} {
		for _, major := range []int{1, 2} {
			if ratio := s.compareWithClient(cc, major, 20); math.Abs(ratio-1) > 0.1 {
				t.Errorf("%s, HTTP/%d: the times differ", cc, major)
			}
		}
	}
}
