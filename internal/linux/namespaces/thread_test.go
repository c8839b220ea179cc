package namespaces

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestTheMainThreadIsNeverThrownAway(t *testing.T) {
	for range 1000 {
		var thread int
		if err := OnThrowawayThread(func() error { thread = unix.Gettid(); return nil }); err != nil || thread == os.Getpid() {
			t.Fatalf("ran on thread %d of process %d: %v", thread, os.Getpid(), err)
		}
	}
}
