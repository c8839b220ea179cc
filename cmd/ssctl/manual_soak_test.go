//go:build soak && vm

package main

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"ssctl/internal/testing/kerneltest"
)

// Each page starts on a machine with nothing loaded, and its examples run in order.
//
//vm:once
func TestSoakTheManualsExamplesRun(t *testing.T) {
	kerneltest.RequireVM(t)
	for _, page := range readManual(t) {
		t.Run(page.path, func(t *testing.T) {
			t.Chdir(t.TempDir())
			defer runExample(t, manualCommand{args: []string{"unload", "--all"}})
			for _, command := range page.commands {
				// A benchmark takes minutes, and "-" wants input that the page does not give.
				if command.example && !command.isPattern() && !slices.Contains(command.args, "bench") && !slices.Contains(command.args, "-") {
					runExample(t, command)
				}
			}
		})
	}
}

func runExample(t *testing.T, command manualCommand) {
	t.Helper()
	if i := slices.Index(command.args, "-f"); i >= 0 && command.args[i+1] != os.DevNull {
		provideConfig(t, command.args[i+1], command.config)
	}
	if slices.Contains(command.args, confDir) {
		if err := os.MkdirAll(confDir, 0o755); err != nil {
			t.Fatal(err)
		}
	}
	ctx := t.Context()
	if slices.Contains([]string{"serve", "survey", "trace"}, command.args[0]) || slices.Contains(command.args, "--watch") { // these run until they are interrupted
		var interrupt context.CancelFunc
		ctx, interrupt = context.WithCancel(ctx)
		defer time.AfterFunc(300*time.Millisecond, interrupt).Stop()
	}
	var output strings.Builder
	status := run(&env{ctx: ctx, stdin: strings.NewReader(""), stdout: t.Output(), stderr: &output}, command.args)
	if status != exitDone && !strings.HasSuffix(output.String(), "interrupted\n") {
		t.Errorf("%v: status %d\n%s", command, status, output.String())
	}
}

func provideConfig(t *testing.T, name, config string) {
	t.Helper()
	if config == "" {
		t.Fatalf("the page uses %s before it has shown a configuration", name)
	}
	if err := os.MkdirAll(filepath.Dir(name), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(name, []byte(config), 0o644); err != nil {
		t.Fatal(err)
	}
}
