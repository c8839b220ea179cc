// Package layout describes the keys and values of BPF maps by the names of their fields, so that one
// build can read and write what another has laid out. All supported machines are little-endian.
package layout

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cilium/ebpf/btf"
)

// Layout lists every integer of a C type. Those of a union overlap.
type Layout struct {
	// Size is in bytes.
	Size   int     `json:"size"`
	Fields []Field `json:"fields"`
}

// Field is one integer, or one in each element of some arrays.
type Field struct {
	// Name is the path through the structs, such as "by_size.bytes". It has no indexes.
	Name string
	// Offset and Bits are in bits.
	Offset, Bits int
	Signed       bool
	// Arrays are those on the path, the outermost first.
	Arrays []Array

	convert func(uint64) uint64
}

// Array has Count elements, which are Stride bits apart.
type Array struct{ Count, Stride int }

// Of returns the layout of a type, which may be nil.
func Of(typ btf.Type) Layout {
	size, err := btf.Sizeof(typ)
	if err != nil {
		return Layout{}
	}
	return Layout{size, fieldsOf(typ, Field{})}
}

func fieldsOf(typ btf.Type, at Field) (fields []Field) {
	var members []btf.Member
	size, _ := btf.Sizeof(typ) // Its parent has a size.
	switch typ := btf.UnderlyingType(typ).(type) {
	case *btf.Struct:
		members = typ.Members
	case *btf.Union:
		members = typ.Members
	case *btf.Array:
		if typ.Nelems == 0 {
			return nil
		}
		at.Arrays = append(slices.Clip(at.Arrays), Array{int(typ.Nelems), 8 * size / int(typ.Nelems)})
		return fieldsOf(typ.Type, at)
	default:
		if integer, ok := typ.(*btf.Int); ok {
			at.Signed = integer.Encoding == btf.Signed
		}
		if at.Bits == 0 {
			at.Bits = 8 * size
		}
		return []Field{at}
	}
	for _, member := range members {
		inner := at
		inner.Name = strings.Trim(at.Name+"."+member.Name, ".") // An anonymous member adds nothing.
		inner.Offset, inner.Bits = at.Offset+int(member.Offset), int(member.BitfieldSize)
		fields = append(fields, fieldsOf(member.Type, inner)...)
	}
	return fields
}

// Words returns the layout of one 64-bit word for each name.
func Words(names []string) Layout {
	l := Layout{Size: 8 * len(names), Fields: make([]Field, len(names))}
	for i, name := range names {
		l.Fields[i] = Field{Name: name, Offset: 64 * i, Bits: 64}
	}
	return l
}

// Field returns the field of that name, if there is one.
func (l Layout) Field(name string) (Field, bool) {
	i := slices.IndexFunc(l.Fields, func(f Field) bool { return f.Name == name })
	if i < 0 {
		return Field{}, false
	}
	return l.Fields[i], true
}

// Without leaves out a field.
func (l Layout) Without(name string) Layout {
	return Layout{l.Size, slices.DeleteFunc(slices.Clone(l.Fields), func(f Field) bool { return f.Name == name })}
}

// Equal reports whether values of the one are values of the other as they stand.
func (l Layout) Equal(other Layout) bool {
	return l.Size == other.Size && slices.EqualFunc(l.Fields, other.Fields, func(a, b Field) bool {
		return a.Name == b.Name && a.Offset == b.Offset && a.Bits == b.Bits && slices.Equal(a.Arrays, b.Arrays) &&
			a.convert == nil && b.convert == nil
	})
}

// Read returns the field's value, or that of its first element.
func (f *Field) Read(data []byte) uint64 {
	var word [8]byte
	copy(word[:], data[f.Offset/8:])
	spare := 64 - f.Bits
	value := binary.LittleEndian.Uint64(word[:]) >> (f.Offset % 8) << spare
	if f.Signed {
		value = uint64(int64(value) >> spare)
	} else {
		value >>= spare
	}
	if f.convert != nil {
		return f.convert(value)
	}
	return value
}

// write stores the greatest value that fits in place of one that is too great.
func (f *Field) write(data []byte, value uint64) {
	mask := ^uint64(0) >> (64 - f.Bits)
	if !f.Signed {
		value = min(value, mask)
	}
	var word [8]byte
	n, shift := copy(word[:], data[f.Offset/8:]), f.Offset%8
	binary.LittleEndian.PutUint64(word[:], binary.LittleEndian.Uint64(word[:])&^(mask<<shift)|value&mask<<shift)
	copy(data[f.Offset/8:], word[:n])
}

// MarshalText returns a line such as "by_size.bytes 512 u64 4x256".
func (f Field) MarshalText() ([]byte, error) {
	sign := 'u'
	if f.Signed {
		sign = 's'
	}
	text := fmt.Appendf(nil, "%s %d %c%d", f.Name, f.Offset, sign, f.Bits)
	for _, array := range f.Arrays {
		text = fmt.Appendf(text, " %dx%d", array.Count, array.Stride)
	}
	return text, nil
}

// UnmarshalText reads what MarshalText wrote.
func (f *Field) UnmarshalText(text []byte) (err error) {
	number := func(word string) int {
		n, numberErr := strconv.ParseUint(word, 10, 31)
		err = errors.Join(err, numberErr)
		return int(n)
	}
	words := strings.Split(string(text), " ")
	if len(words) < 3 || words[2] == "" {
		return fmt.Errorf("%q describes no field", text)
	}
	*f = Field{Name: words[0], Offset: number(words[1]), Signed: words[2][0] == 's', Bits: number(words[2][1:])}
	for _, word := range words[3:] {
		count, stride, _ := strings.Cut(word, "x")
		f.Arrays = append(f.Arrays, Array{number(count), number(stride)})
	}
	return err
}
