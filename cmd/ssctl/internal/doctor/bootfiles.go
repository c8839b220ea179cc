package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"slices"

	"ssctl/internal/linux/tcpcc"
	"ssctl/loader"
)

var (
	sysctlFiles = []string{"etc/sysctl.conf", "etc/sysctl.d/*.conf", "run/sysctl.d/*.conf", "usr/lib/sysctl.d/*.conf"}
	sysctlLine  = regexp.MustCompile(`(?m)^[ \t]*-?net[./]ipv4[./]tcp_congestion_control[ \t]*=[ \t]*([\w.]+)`)

	routeFiles = []string{
		"etc/network/interfaces", "etc/network/interfaces.d/*",
		"etc/systemd/network/*.network", "etc/systemd/network/*.network.d/*.conf",
	}
	routeLine = regexp.MustCompile(`(?m)^[^#;\n]*(?:congctl[ \t]+(?:lock[ \t]+)?|TCPCongestionControlAlgorithm[ \t]*=[ \t]*)([\w.]+)`)
)

// names is what the files are compared with.
type names struct {
	ours    []string
	current string
	exists  func(string) bool
}

func bootFiles(root fs.FS, host loader.Host) (finding, error) {
	ours, oursErr := host.Names()
	current, currentErr := tcpcc.Default()
	exists := func(name string) bool {
		found, err := tcpcc.Exists(name)
		return found || err != nil
	}
	return names{ours, current, exists}.judgeFiles(root), errors.Join(oursErr, currentErr)
}

// judgeFiles looks for lines that name a congestion control before it exists, or replace ours.
func (n names) judgeFiles(root fs.FS) finding {
	var early, rival, missing sample
	eachMention(root, sysctlFiles, sysctlLine, func(name, where string) {
		if slices.Contains(n.ours, name) || !n.exists(name) {
			early.add(where)
		} else if slices.Contains(n.ours, n.current) {
			rival.add(where)
		}
	})
	eachMention(root, routeFiles, routeLine, func(name, where string) {
		if !n.exists(name) {
			missing.add(where)
		}
	})
	var found finding
	found.list(Warning, early, "sysctl files run before ssctl at boot, and name what the kernel lacks then: %s",
		"remove the line and write 'default: NAME' in /etc/ssctl/config.yaml")
	found.list(Warning, rival, "the next 'sysctl --system' will replace the default "+n.current+": %s", "remove the line")
	found.list(Warning, missing, "configured routes name a congestion control that is not loaded: %s",
		"add it to /etc/ssctl/config.yaml, or take it off the route")
	return found.or(fine("no sysctl or network file is at odds with what is loaded"))
}

func eachMention(root fs.FS, patterns []string, line *regexp.Regexp, visit func(name, where string)) {
	for _, pattern := range patterns {
		paths, _ := fs.Glob(root, pattern) // fails only on a malformed pattern
		for _, path := range paths {
			content, _ := fs.ReadFile(root, path) // may be a directory or a dangling link
			for _, match := range line.FindAllSubmatch(content, -1) {
				visit(string(match[1]), fmt.Sprintf("%s in %q", match[1], "/"+path))
			}
		}
	}
}
