// Package doctor checks whether this host can run a start-up algorithm, and whether its settings
// would defeat one. It leaves nothing registered, and changes no setting.
package doctor

import (
	"context"
	"errors"
	"io/fs"
	"os"

	"ssctl/loader"
)

// Result is what one check found.
type Result struct {
	Check string `json:"check"`
	finding
}

// Examine runs every check, in the caller's network namespace.
func Examine(ctx context.Context, host loader.Host) ([]Result, error) {
	var machine machine
	checks := []struct {
		name string
		run  func() (finding, error)
	}{
		{"kernel", machine.features},
		{"privileges", privileges},
		{"verifier", machine.verifier},
		{"cubic", machine.cubic},
		{"pacing", machine.pacing},
		{"hand_over", machine.handOver},
		{"bpffs", func() (finding, error) { return fileSystem(host.BPFFS) }},
		{"loaded", func() (finding, error) { return loaded(ctx, host) }},
		{"default", currentDefault},
		{"avoidance", func() (finding, error) { return lostBBR(host) }},
		{"send_buffer", sendBuffer},
		{"receive_buffer", receiveBuffer},
		{"cached_ssthresh", cachedSsthresh},
		{"restart_after_idle", restartAfterIdle},
		{"routes", routes},
		{"boot_files", func() (finding, error) { return bootFiles(os.DirFS("/"), host) }},
		{"cgroup_programs", cgroupPrograms},
	}
	var results []Result
	for _, check := range checks {
		found, err := check.run()
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if err != nil {
			found = fromError(Unknown, err)
		}
		if found.Remedy == "" && errors.Is(err, fs.ErrPermission) {
			found.Remedy = "repeat the command with sudo"
		}
		results = append(results, Result{check.name, found})
	}
	return results, nil
}
