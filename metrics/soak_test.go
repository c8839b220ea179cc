//go:build soak

package metrics

import "testing"

func TestSoakSeriesAndDescriptorsEndWithTwoHundredCongestionControls(t *testing.T) {
	loadAndUnload(t, 10, 20)
}
