package loader_test

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"syscall"
	"testing"

	"ssctl/config"
	"ssctl/loader"
)

// TestMain also serves as: victim STEP CHANGE NAME|FILE --bpffs DIR. That makes a change, and is
// killed after so many steps.
func TestMain(m *testing.M) {
	if len(os.Args) != 7 || os.Args[1] != "victim" {
		os.Exit(m.Run())
	}
	left, _ := strconv.Atoi(os.Args[2])
	loader.OnEachStep(func() {
		if left--; left == 0 {
			_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
			select {}
		}
	})
	host := loader.Host{BPFFS: os.Args[6], Notify: func(remark string) { fmt.Println(remark) }}
	if err := change(host, os.Args[3], os.Args[4]); err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
}

func change(host loader.Host, kind, subject string) error {
	if kind != "apply" {
		return host.Update(context.Background(), func(s *loader.Session) error {
			loader.Change(s, kind, subject)
			return nil
		})
	}
	file, err := config.Read(subject)
	if err == nil {
		_, err = file.Apply(context.Background(), host)
	}
	return err
}
