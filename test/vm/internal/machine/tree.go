package machine

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
)

// Tree is a directory on the host that becomes part of the guest's root.
type Tree string

// Path returns where a file of the guest lies on the host.
func (t Tree) Path(guestPath string) string { return filepath.Join(string(t), guestPath) }

// Write adds an executable file.
func (t Tree) Write(guestPath string, content []byte) error {
	path := t.Path(guestPath)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, content, 0o755)
}

// Copy adds one of the host's files.
func (t Tree) Copy(guestPath, hostPath string) error {
	content, err := os.ReadFile(hostPath)
	if err != nil {
		return err
	}
	return t.Write(guestPath, content)
}

var libraryPath = regexp.MustCompile(`(/\S+) \(0x`)

// AddProgram puts one of the host's programs in /bin, with its libraries.
func (t Tree) AddProgram(ctx context.Context, name string) error {
	path, err := findProgram(name)
	if err != nil {
		return err
	}
	libraries, _ := Output(ctx, "ldd", path) // fails on a static program, which needs none
	for _, match := range libraryPath.FindAllStringSubmatch(string(libraries), -1) {
		if err := t.Copy(match[1], match[1]); err != nil {
			return err
		}
	}
	return t.Copy("/bin/"+filepath.Base(name), path)
}

// findProgram also looks where only root's PATH does.
func findProgram(name string) (string, error) {
	for _, candidate := range []string{name, "/usr/sbin/" + name, "/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is not installed; run: sudo make deps", name)
}

// Pack writes the trees as one initramfs; later trees add to earlier ones.
func Pack(ctx context.Context, initramfs string, trees ...Tree) error {
	const script = `set -e; out=$1; shift
		for tree; do (cd "$tree" && find . | cpio --quiet -o -H newc -R 0:0); done >"$out"`
	args := []string{"-c", script, "pack", initramfs}
	for _, tree := range trees {
		args = append(args, string(tree))
	}
	_, err := Output(ctx, "sh", args...)
	return err
}
