//go:build vm

package loader_test

import (
	"testing"

	"ssctl/internal/testing/kerneltest"
)

//vm:once
func TestTheExampleRuns(t *testing.T) {
	kerneltest.RequireVM(t)
	kerneltest.Example(t, Example, "patient runs hystartpp with [css_rounds=8]\nthe default is patient\n")
}
