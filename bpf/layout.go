package bpf

import (
	"fmt"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"
)

// Layouts returns a fingerprint of each map, by the map's name. Two builds may share a map only if
// its fingerprints are equal: they cover the name, offset and size of every field, so another layout
// of the same size differs too. That of "events" covers the records of [Algorithm.Decoder].
func (a *Algorithm) Layouts() (map[string]string, error) {
	spec, err := a.parse()
	if err != nil {
		return nil, err
	}
	var report *btf.Struct
	if err := spec.Types.TypeByName("report", &report); err != nil {
		return nil, fmt.Errorf("object of %s: %w", a.Name, err)
	}
	slots := strings.Join(a.Slots(), " ")
	// What a map's own types do not show.
	meaning := map[string]string{
		"counters": slots,
		"arms":     slots,
		"events":   describeType(report) + describeType(spec.Maps["flows"].Value),
	}
	layouts := map[string]string{}
	for _, name := range []string{"params", "counters", "arms", "flows", "paths", "events", "listening"} {
		layouts[name] = shortHash([]byte(describeMap(spec.Maps[name]) + meaning[name]))
	}
	return layouts, nil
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
		var fields []string
		for _, member := range typ.Members {
			fields = append(fields, fmt.Sprintf("%s@%d:%s", member.Name, member.Offset, describeType(member.Type)))
		}
		return "{" + strings.Join(fields, " ") + "}"
	case *btf.Array:
		return fmt.Sprintf("[%d]%s", typ.Nelems, describeType(typ.Type))
	default:
		size, _ := btf.Sizeof(typ) // Whatever a map holds has a size.
		return fmt.Sprint(size)
	}
}
