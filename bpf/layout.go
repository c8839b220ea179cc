package bpf

import (
	"fmt"
	"maps"
	"strings"
	"sync"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"

	"ssctl/internal/linux/layout"
)

// Layouts returns a fingerprint of each map, by the map's name. Two builds may share a map only if
// its fingerprints are equal: they cover the name, offset and size of every field, so another layout
// of the same size differs too. That of "events" covers the records of [Algorithm.Decoder].
func (a *Algorithm) Layouts() (map[string]string, error) { return fingerprints(a.Schemas()) }

// Schemas describes each map, for the loader.
func (a *Algorithm) Schemas() (map[string]layout.Schema, error) {
	return remember(a.Name, func() (map[string]layout.Schema, error) {
		spec, err := a.parse()
		if err != nil {
			return nil, err
		}
		var report *btf.Struct
		if err := spec.Types.TypeByName("report", &report); err != nil {
			return nil, fmt.Errorf("object of %s: %w", a.Name, err)
		}
		slots := strings.Join(a.Slots(), " ")
		schemas := schemasOf(spec, map[string]string{
			"counters": slots,
			"arms":     slots,
			"events":   describeType(report) + describeType(spec.Maps["flows"].Value),
		})
		events := schemas["events"]
		events.Value = withVariables(layout.Of(report), schemas["flows"].Value)
		schemas["events"] = events
		return schemas, nil
	})
}

// knownSchemas holds those of each object that has been read, which takes milliseconds.
var knownSchemas = struct {
	sync.Mutex
	of map[string]map[string]layout.Schema
}{of: map[string]map[string]layout.Schema{}}

func remember(object string, read func() (map[string]layout.Schema, error)) (_ map[string]layout.Schema, err error) {
	knownSchemas.Lock()
	defer knownSchemas.Unlock()
	if knownSchemas.of[object] == nil {
		knownSchemas.of[object], err = read()
	}
	return maps.Clone(knownSchemas.of[object]), err
}

// schemasOf describes every map that holds state. The meanings are what a map's own types do not show.
func schemasOf(spec *ebpf.CollectionSpec, meanings map[string]string) map[string]layout.Schema {
	schemas := map[string]layout.Schema{}
	for name, m := range spec.Maps {
		if name == "ops" || strings.HasPrefix(name, ".") {
			continue
		}
		fingerprint := shortHash([]byte(describeMap(m) + meanings[name]))
		if m.InnerMap != nil {
			m = m.InnerMap
		}
		schemas[name] = layout.Schema{Fingerprint: fingerprint, Key: layout.Of(m.Key), Value: layout.Of(m.Value)}
	}
	return schemas
}

func fingerprints(schemas map[string]layout.Schema, err error) (map[string]string, error) {
	if err != nil {
		return nil, err
	}
	all := map[string]string{}
	for name, schema := range schemas {
		all[name] = schema.Fingerprint
	}
	return all, nil
}

// withVariables describes a report's bytes "state" as what they are: a copy of the start of the flow's.
func withVariables(report, flow layout.Layout) layout.Layout {
	room, found := report.Field("state")
	if !found {
		return report
	}
	report, start := report.Without("state"), -1
	for _, f := range flow.Fields {
		if !strings.HasPrefix(f.Name, variablePrefix) {
			continue
		}
		if start < 0 {
			start = f.Offset
		}
		if f.Offset-start+f.Bits <= room.Arrays[0].Count*room.Bits && f.Arrays == nil {
			f.Offset += room.Offset - start
			report.Fields = append(report.Fields, f)
		}
	}
	return report
}

func describeMap(m *ebpf.MapSpec) string {
	if m == nil {
		return ""
	}
	return fmt.Sprintf("%d %d %d %d %d %s %s (%s)", m.Type, m.Flags, m.MaxEntries, m.KeySize, m.ValueSize,
		describeType(m.Key), describeType(m.Value), describeMap(m.InnerMap))
}

func describeType(typ btf.Type) string {
	switch typ := btf.UnderlyingType(typ).(type) {
	case nil:
		return ""
	case *btf.Struct:
		return describeMembers(typ.Members)
	case *btf.Union:
		return describeMembers(typ.Members)
	case *btf.Array:
		return fmt.Sprintf("[%d]%s", typ.Nelems, describeType(typ.Type))
	default:
		size, _ := btf.Sizeof(typ) // Whatever a map holds has a size.
		return fmt.Sprint(size)
	}
}

func describeMembers(members []btf.Member) string {
	var fields []string
	for _, member := range members {
		field := fmt.Sprintf("%s@%d:%s", member.Name, member.Offset, describeType(member.Type))
		if member.BitfieldSize > 0 {
			field += fmt.Sprint("/", member.BitfieldSize)
		}
		fields = append(fields, field)
	}
	return "{" + strings.Join(fields, " ") + "}"
}
