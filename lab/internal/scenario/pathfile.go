package scenario

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/suggest"
	"ssctl/internal/text/textfile"
	"ssctl/internal/text/yamltree"
	"ssctl/lab/internal/traffic"
)

const mostPathFileBytes = 100e3

// likeKey starts a path from another.
const likeKey = "like"

// pathFile reads YAML that maps each path's name to its settings.
type pathFile struct {
	name   string
	bases  []draft // what "like" may name besides the file's own earlier paths
	drafts []draft
}

func (in *inputs) readPathFile(name string) (drafts []draft, err error) {
	f := &pathFile{name: name, bases: builtInPaths()}
	if name == stdinName {
		f.name = "standard input"
	}
	err = in.read(name, mostPathFileBytes, func(r io.Reader) error {
		text, err := textfile.ReadFrom(r, f.name, mostPathFileBytes)
		if err == nil {
			drafts, err = f.parse(text)
		}
		return err
	})
	return drafts, err
}

func (f *pathFile) parse(text string) ([]draft, error) {
	paths, err := yamltree.Parse(f.name, text)
	if err != nil {
		return nil, err
	}
	if paths.Kind != yamltree.Map && paths.Kind != yamltree.Empty {
		return nil, f.shapeError(paths)
	}
	for _, path := range paths.Entries {
		if err := f.addPath(path); err != nil {
			return nil, err
		}
	}
	if len(f.drafts) == 0 {
		return nil, invalid.Errorf("%s has no paths; write one like %s", f.name, examplePath)
	}
	return f.drafts, nil
}

const examplePath = `"office: {rate: 50mbit, rtt: 20ms}"`

func (f *pathFile) at(node *yamltree.Node) string {
	return fmt.Sprintf("%s: line %d", f.name, node.Line)
}

func (f *pathFile) shapeError(node *yamltree.Node) error {
	return invalid.Errorf("%s: expected a path's name with its settings under it, like %s", f.at(node), examplePath)
}

func (f *pathFile) addPath(path yamltree.Entry) error {
	name := strings.TrimSpace(path.Key.Text)
	if path.Value.Kind != yamltree.Map {
		return f.shapeError(path.Key)
	}
	if name == "" || strings.ContainsFunc(name, unicode.IsControl) {
		return invalid.Errorf("%s: a path's name cannot be empty or hold control characters", f.at(path.Key))
	}
	own, base := map[string]value{}, blank
	for _, entry := range path.Value.Entries {
		key, given, err := f.entry(entry)
		if err != nil {
			return err
		}
		if key != likeKey {
			own[key] = given
		} else if base, err = find(slices.Concat(f.drafts, f.bases), given.text); err != nil {
			return fmt.Errorf("%s: %w", given.origin, err)
		}
	}
	d := base.with(own)
	d.name, d.origin = name, f.at(path.Key)
	f.drafts = append(f.drafts, d)
	return nil
}

func (f *pathFile) entry(entry yamltree.Entry) (string, value, error) {
	key := strings.TrimSpace(entry.Key.Text)
	setting, err := lookUp(key, likeKey)
	if err != nil {
		return "", value{}, fmt.Errorf("%s: %w", f.at(entry.Key), err)
	}
	given := value{origin: f.at(entry.Key) + ": " + key}
	items := []*yamltree.Node{entry.Value}
	if entry.Value.Kind == yamltree.List {
		items = entry.Value.Items
	}
	texts := make([]string, len(items))
	for i, item := range items {
		if item.Kind != yamltree.Scalar {
			return "", value{}, invalid.Errorf("%s: expected a plain value, such as %s", given.origin, setting.Example)
		}
		texts[i] = strings.TrimSpace(item.Text)
	}
	given.text = strings.Join(texts, ",")
	isModel := setting.Key == "traffic" && slices.Contains(traffic.Models(), given.text)
	if setting.isFile && !isModel && !filepath.IsAbs(given.text) {
		given.text = filepath.Join(filepath.Dir(f.name), given.text)
	}
	return setting.Key, given, nil
}

// lookUp finds a setting, also by the spelling of its flag. Extra keys are accepted too.
func lookUp(key string, extra ...string) (Setting, error) {
	if slices.Contains(extra, key) {
		return Setting{Key: key, Example: "clean"}, nil
	}
	keys := slices.Clone(extra)
	for _, setting := range settings {
		if setting.Key == strings.ReplaceAll(key, "-", "_") {
			return setting, nil
		}
		keys = append(keys, setting.Key)
	}
	return Setting{}, invalid.Errorf("unknown key %q; %s", key, suggest.Hint(key, keys))
}
