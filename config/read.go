package config

import (
	"bytes"
	"cmp"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"ssctl/internal/text/textfile"
	"ssctl/internal/text/yamltree"
)

// Read reads and checks a file, or a directory as [ReadAll] does.
func Read(path string) (*File, error) { return ReadAll([]string{path}, nil) }

// Parse is [Read] for a file's contents. The errors call it name.
func Parse(name string, contents []byte) (*File, error) {
	text, err := textfile.ReadFrom(bytes.NewReader(contents), name, MaxBytes)
	var r reader
	if err == nil {
		err = r.readText(name, text)
	}
	return r.finish(err)
}

// ReadAll reads several files as one, with their rules in the order given. A directory stands for
// its .yaml and .yml files in the order of their names, and "-" for stdin unless that is nil.
func ReadAll(paths []string, stdin io.Reader) (*File, error) {
	var r reader
	files, err := r.expand(paths)
	if err == nil {
		err = r.readFiles(files, stdin)
	}
	return r.finish(err)
}

func (r *reader) readFiles(files []string, stdin io.Reader) (err error) {
	for i := 0; i < len(files) && err == nil && len(r.problems) < mostProblemsSought; i++ {
		var name, text string
		if name, text, err = textfile.ReadArgument(files[i], stdin, MaxBytes); err == nil {
			r.file.sources, err = append(r.file.sources, files[i]), r.readText(name, text)
		}
	}
	return err
}

// expand replaces directories by their files, and keeps only the first mention of each file.
func (r *reader) expand(paths []string) (files []string, err error) {
	// A file that cannot be found goes by its name.
	type identity struct {
		device, inode uint64
		name          string
	}
	seen := map[identity]bool{}
	add := func(path string) {
		var found unix.Stat_t
		id := identity{name: path}
		if unix.Stat(path, &found) == nil {
			id = identity{device: found.Dev, inode: found.Ino}
		}
		if !seen[id] {
			seen[id], files = true, append(files, path)
		}
	}
	for _, path := range paths {
		if found, err := os.Stat(path); err != nil || !found.IsDir() {
			add(path)
			continue
		}
		entries, err := os.ReadDir(path)
		if err != nil {
			return nil, textfile.Unreadable(path, err)
		}
		for _, entry := range entries {
			switch file := filepath.Join(path, entry.Name()); {
			case strings.HasPrefix(entry.Name(), "."): // An editor's, or a ConfigMap's own.
			case slices.Contains([]string{".yaml", ".yml"}, strings.ToLower(filepath.Ext(file))):
				add(file)
			default:
				r.file.warnings = append(r.file.warnings, file+" was not read, because its name ends in neither .yaml nor .yml")
			}
		}
	}
	return files, nil
}

func (r *reader) readText(name, text string) error {
	root, err := yamltree.Parse(name, text)
	r.readFile(root)
	return err
}

// finish returns the configuration, unless reading has failed or found faults.
func (r *reader) finish(err error) (*File, error) {
	if r.file.policy != nil {
		r.finishPolicy(r.file.policy)
	}
	if err = cmp.Or(err, r.err()); err != nil {
		return nil, err
	}
	return &r.file, nil
}
