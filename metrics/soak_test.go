//go:build soak

package metrics

import "testing"

func TestSoakSeriesAndDescriptorsEndWithTwoHundredNames(t *testing.T) { loadAndUnload(t, 10, 20) }
