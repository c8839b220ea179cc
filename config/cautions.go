package config

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"ssctl/bpf"
	"ssctl/loader"
)

// Cautions tells of what is probably not meant on this host, given the changes that the file makes.
func (f *File) Cautions(host loader.Host, changes []Change) (cautions []string) {
	for _, c := range f.controls {
		if warning := host.LosesBBR(c.algorithm, c.name, c.values); warning != "" {
			cautions = append(cautions, fmt.Sprintf("%v: %s; to keep BBR, add avoidance: bbr to its parameters", c.place, warning))
		}
	}
	if p, earlier := f.policy, host.EarlierDefault(); p != nil && strings.HasPrefix(earlier, "bbr") &&
		!slices.ContainsFunc(p.rules, func(rule bpf.Rule) bool { return rule.Match.MatchesAll() }) {
		cautions = append(cautions, fmt.Sprintf("%v: this host ran %s, but connections that match no rule get CUBIC; to keep it, end the rules with {use: %[2]s}", p.start, earlier))
	}
	return append(cautions, f.leftOut(changes)...)
}

// leftOut finds what the changes unload although the boot's configuration has it, in a file that was not given.
func (f *File) leftOut(changes []Change) (cautions []string) {
	file, dir, _ := Keep{}.Paths()
	given := func(path string) bool {
		found, _ := os.Stat(path)
		return slices.ContainsFunc(f.sources, func(source string) bool {
			other, _ := os.Stat(source)
			return os.SameFile(found, other)
		})
	}
	if !slices.ContainsFunc(changes, func(c Change) bool { return c.Action == Unload }) {
		return nil
	}
	var r reader
	files, _ := r.expand([]string{file, dir}) // What cannot be read has loaded nothing.
	for _, path := range slices.DeleteFunc(files, given) {
		var one reader
		_ = one.readFiles([]string{path}, nil) // Likewise.
		if p := one.file.policy; p != nil {
			one.finishPolicy(p)
		}
		for _, c := range changes {
			if c.Action == Unload && slices.Contains(one.file.names(), c.Name) {
				cautions = append(cautions, fmt.Sprintf("%s is from %s, which was not given, and the next boot loads it again; to keep it, apply with -f %s -f %s", c.Name, path, file, dir))
			}
		}
	}
	return cautions
}
