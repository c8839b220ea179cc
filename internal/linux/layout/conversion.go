package layout

import (
	"slices"
	"strings"
)

// Change says what has become of a field, or of every field below it.
type Change struct {
	// Was and Now are names. Now is empty if the field is gone, and Was too if all are.
	Was, Now string
	// Convert, if set, turns a value into the new unit.
	Convert func(uint64) uint64
	// Loss tells the operator what goes with a field that is gone. It is empty if nobody could miss it.
	Loss string
}

// After returns the layout under the names that its fields have after the changes, which apply in order.
// The losses are those of the fields that are left out.
func (l Layout) After(changes []Change) (after Layout, losses []string) {
	fields := slices.Clone(l.Fields)
	for _, change := range changes {
		kept := fields[:0]
		for _, f := range fields {
			switch rest, concerned := strings.CutPrefix(f.Name+".", change.Was+"."); {
			case !concerned && change.Was != "":
				kept = append(kept, f)
			case change.Now != "":
				f.Name, f.convert = strings.TrimSuffix(change.Now+"."+rest, "."), chain(f.convert, change.Convert)
				kept = append(kept, f)
			case change.Loss != "" && !slices.Contains(losses, change.Loss):
				losses = append(losses, change.Loss)
			}
		}
		fields = kept
	}
	return Layout{l.Size, fields}, losses
}

func chain(first, then func(uint64) uint64) func(uint64) uint64 {
	switch {
	case first == nil:
		return then
	case then == nil:
		return first
	default:
		return func(value uint64) uint64 { return then(first(value)) }
	}
}

// Conversion carries values from one layout into another: fields by name, and elements by index.
type Conversion struct {
	// Missing names the fields for which, or for some of whose elements, the other layout has no place.
	Missing []string

	size  int
	same  bool
	pairs [][2]Field
}

// Convert plans a conversion. A field whose name begins with an underscore is padding.
func Convert(from, to Layout) Conversion {
	c := Conversion{size: to.Size, same: from.Equal(to)}
	targets := make(map[string]Field, len(to.Fields))
	for _, f := range to.Fields {
		targets[f.Name] = f
	}
	for _, f := range from.Fields {
		if strings.HasPrefix(f.Name, "_") {
			continue
		}
		if target, found := targets[f.Name]; !found || len(target.Arrays) != len(f.Arrays) || !c.pair(f, target) {
			c.Missing = append(c.Missing, f.Name)
		}
	}
	return c
}

// pair reports whether every element has found a place.
func (c *Conversion) pair(from, to Field) (whole bool) {
	if len(from.Arrays) == 0 {
		c.pairs = append(c.pairs, [2]Field{from, to})
		return true
	}
	source, target := from.Arrays[0], to.Arrays[0]
	from.Arrays, to.Arrays, whole = from.Arrays[1:], to.Arrays[1:], source.Count <= target.Count
	for range min(source.Count, target.Count) {
		whole = c.pair(from, to) && whole
		from.Offset, to.Offset = from.Offset+source.Stride, to.Offset+target.Stride
	}
	return whole
}

// Of returns a value in the other layout. The fields that only that has are 0.
func (c Conversion) Of(value []byte) []byte {
	if c.same {
		return value
	}
	converted := make([]byte, c.size)
	for i := range c.pairs {
		c.pairs[i][1].write(converted, c.pairs[i][0].Read(value))
	}
	return converted
}

// Add adds each field of a value to that of a sum in the other layout.
func (c Conversion) Add(sum, value []byte) {
	for i := range c.pairs {
		from, to := &c.pairs[i][0], &c.pairs[i][1]
		to.write(sum, to.Read(sum)+from.Read(value))
	}
}
