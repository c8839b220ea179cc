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
	Options string // for its command line
}

// suites says where Debian keeps each version.
var suites = map[string][]string{
	"6.1":  {"bookworm", "bookworm-security"},
	"6.12": {"bookworm", "bookworm-security"},
	"7.3":  {"trixie-backports"},
}

// FindKernel resolves a Debian kernel's name, such as "6.1" or "6.1-arm64", which it downloads on
// first use, or "IMAGE" or "IMAGE:MODULES" for x86-64.
func FindKernel(ctx context.Context, spec string) (Kernel, error) {
	if spec == "7.3-debug" || spec == "7.3-debug-bbrv3" {
		return debugKernel(ctx, spec)
	}
	if version, arm := strings.CutSuffix(spec, "-arm64"); suites[version] != nil {
		if arm {
			return debianKernel(ctx, spec, version, "arm64")
		}
		return debianKernel(ctx, spec, version, "amd64")
	}
	image, modules, _ := strings.Cut(spec, ":")
	if info, err := os.Stat(image); err != nil || info.IsDir() {
		return Kernel{}, invalid.Errorf("no kernel %q: give 6.1, 6.12, 7.3, 7.3-debug, 7.3-debug-bbrv3, 6.1-arm64, 6.12-arm64 or IMAGE[:MODULES_DIR]", image)
	}
	if _, err := os.Stat(filepath.Join(modules, "modules.dep")); modules != "" && err != nil {
		return Kernel{}, invalid.Errorf("%s has no modules.dep: give a lib/modules/RELEASE on which depmod has run", modules)
	}
	return Kernel{Name: filepath.Base(image), Arch: "amd64", Image: image, Modules: modules}, nil
}

func debianKernel(ctx context.Context, name, version, arch string) (Kernel, error) {
	dir, err := fetch(ctx, "fetch-kernel", filepath.Join("kernels", name), append([]string{version, arch}, suites[version]...)...)
	return Kernel{Name: name, Arch: arch, Image: filepath.Join(dir, "vmlinuz"), Modules: filepath.Join(dir, "modules")}, err
}

// debugKernel builds test/vm/debug-kernel on first use.
func debugKernel(ctx context.Context, name string) (Kernel, error) {
	root, err := Checkout(ctx)
	if err != nil {
		return Kernel{}, err
	}
	dir, err := fetch(ctx, "build-kernel", "kernels/7.3-debug", filepath.Join(root, "test/vm/debug-kernel"), "7.3", suites["7.3"][0])
	k := Kernel{Name: name, Arch: "amd64", Image: filepath.Join(dir, "vmlinuz"), Options: "kasan_multi_shot"}
	if strings.HasSuffix(name, "-bbrv3") {
		k.Options += " bpf_tcp_ca.refuse_autosize=1"
	}
	return k, err
}

// Busybox returns the path of Debian's static busybox for an architecture.
func Busybox(ctx context.Context, arch string) (string, error) {
	dir, err := fetch(ctx, "fetch-busybox", "busybox-"+arch, arch)
	return filepath.Join(dir, "busybox"), err
}

// fetch has a script fill a directory of the cache, and returns its path.
func fetch(ctx context.Context, script, name string, args ...string) (string, error) {
	cache, err := CacheDir()
	if err != nil {
		return "", err
	}
	root, err := Checkout(ctx)
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, name)
	_, err = Output(ctx, filepath.Join(root, "scripts", script), append([]string{dir}, args...)...)
	return dir, err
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
