// Package machine boots a kernel under QEMU's software emulation, with no
// network, and judges the kernel's log.
package machine

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"ssctl/internal/text/invalid"
)

// Kernel is a bootable kernel.
type Kernel struct {
	Name    string
	Arch    string // as Go and Debian call it
	Image   string
	Modules string // holds modules.dep; empty when everything is built in
}

// suites says where Debian keeps each version.
var suites = map[string][]string{
	"6.1":  {"bookworm", "bookworm-security"},
	"6.12": {"bookworm", "bookworm-security"},
	"7.3":  {"trixie-backports"},
}

// FindKernel resolves a Debian kernel's name, which it downloads on first use,
// or "IMAGE" or "IMAGE:MODULES".
func FindKernel(ctx context.Context, spec string) (Kernel, error) {
	if _, ok := suites[spec]; ok {
		return debianKernel(ctx, spec, spec, "amd64")
	}
	image, modules, _ := strings.Cut(spec, ":")
	if info, err := os.Stat(image); err != nil || info.IsDir() {
		return Kernel{}, invalid.Errorf("no kernel %q: give 6.1, 6.12, 7.3 or IMAGE[:MODULES_DIR]", image)
	}
	if _, err := os.Stat(filepath.Join(modules, "modules.dep")); modules != "" && err != nil {
		return Kernel{}, invalid.Errorf("%s has no modules.dep: give a lib/modules/RELEASE on which depmod has run", modules)
	}
	return Kernel{Name: filepath.Base(image), Arch: "amd64", Image: image, Modules: modules}, nil
}

func debianKernel(ctx context.Context, name, version, arch string) (Kernel, error) {
	cache, err := CacheDir()
	if err != nil {
		return Kernel{}, err
	}
	root, err := Checkout(ctx)
	if err != nil {
		return Kernel{}, err
	}
	dir := filepath.Join(cache, "kernels", name)
	args := append([]string{dir, version, arch}, suites[version]...)
	if _, err := Output(ctx, filepath.Join(root, "scripts", "fetch-kernel"), args...); err != nil {
		return Kernel{}, err
	}
	return Kernel{Name: name, Arch: arch, Image: filepath.Join(dir, "vmlinuz"), Modules: filepath.Join(dir, "modules")}, nil
}

// CacheDir is where downloads are kept, for all checkouts.
func CacheDir() (string, error) {
	if dir := os.Getenv("SSCTL_CACHE"); dir != "" {
		return filepath.Abs(dir)
	}
	dir, err := os.UserCacheDir()
	return filepath.Join(dir, "ssctl"), err
}

// Checkout returns the top directory of the source tree.
func Checkout(ctx context.Context) (string, error) {
	out, err := Output(ctx, "go", "env", "GOMOD")
	return filepath.Dir(strings.TrimSpace(string(out))), err
}

// Output runs a program on the host. Its error carries what the program said.
func Output(ctx context.Context, program string, args ...string) ([]byte, error) {
	var complaint strings.Builder
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		return out, fmt.Errorf("%s: %w\n%s", cmd, err, strings.TrimSpace(complaint.String()))
	}
	return out, nil
}
