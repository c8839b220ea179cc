//go:build vm

//vm:virtualtime
//vm:once

package field_test

import (
	"testing"

	"ssctl/internal/testing/kerneltest"
)

func TestBBRRunsItsOwnStartUpAfterHyStartsEarlyExit(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	try(t, func(a *attempt) {
		f := a.bed("hystart avoidance=bbr", path(60*ms, 40, 40)).dial()
		a.want(f.watchBBR(1)[0].startingUp(), "BBR has skipped its start-up")
		f.wantHandedOver(0)
	})
}
