// Package version names this build.
package version

import (
	_ "embed"
	"runtime/debug"
	"strings"
)

// number is that of the newest release. scripts/version reads it too.
//
//go:embed number
var number string

// release is set by the linker for packaged builds: -X ssctl/internal/version.release=1.2.3.
var release string

// String returns the release, or else the number and the commit, if the Go toolchain has noted that.
func String() string {
	if release != "" {
		return release
	}
	version := strings.TrimSpace(number)
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range info.Settings {
			if setting.Key == "vcs.revision" {
				return version + "+g" + setting.Value[:min(7, len(setting.Value))]
			}
		}
	}
	return version
}
