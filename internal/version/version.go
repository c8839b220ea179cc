// Package version names this build.
package version

import "runtime/debug"

// release is set by the linker for packaged builds: -X ssctl/internal/version.release=1.2.3.
var release string

// String returns the release, or else the version that the Go toolchain derived from the repository.
func String() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
