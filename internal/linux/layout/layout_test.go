package layout

import (
	"bytes"
	"encoding/json"
	"slices"
	"testing"

	"github.com/cilium/ebpf/btf"

	"ssctl/internal/testing/must"
)

var (
	u8  = &btf.Int{Size: 1}
	s8  = &btf.Int{Size: 1, Encoding: btf.Signed}
	u16 = &btf.Int{Size: 2}
	s16 = &btf.Int{Size: 2, Encoding: btf.Signed}
)

func array(count uint32, of btf.Type) btf.Type { return &btf.Array{Type: of, Nelems: count} }

func structOf(size uint32, members ...btf.Member) *btf.Struct {
	return &btf.Struct{Size: size, Members: members}
}

func at(offset btf.Bits, name string, typ btf.Type) btf.Member {
	return btf.Member{Name: name, Type: typ, Offset: offset}
}

// earlier is struct { u8 low:3, high:5; union { s8 delta; }; struct { u8 a, b; } cells[2]; u16 wide; }.
var earlier = Of(structOf(8,
	btf.Member{Name: "low", Type: u8, BitfieldSize: 3}, btf.Member{Name: "high", Type: u8, Offset: 3, BitfieldSize: 5},
	at(8, "", &btf.Union{Size: 1, Members: []btf.Member{at(0, "delta", s8)}}),
	at(16, "cells", array(2, structOf(2, at(0, "a", u8), at(8, "b", u8)))),
	at(48, "wide", u16)))

var sample = []byte{21<<3 | 5, 0xfe, 1, 2, 3, 4, 0x34, 0x12}

func TestValuesMoveByNameAndIndex(t *testing.T) {
	later := Of(structOf(16,
		at(0, "cells", array(3, structOf(3, at(0, "b", u8), at(8, "new", u8), at(16, "a", u8)))),
		at(72, "wide", u8), at(80, "delta", s16), at(96, "high", u8),
		btf.Member{Name: "low", Type: u16, Offset: 110, BitfieldSize: 4}))
	var stored Layout
	must.OK(t, json.Unmarshal(must.Get(json.Marshal(earlier)), &stored))
	c := Convert(stored, later)
	want := []byte{2, 0, 1, 4, 0, 3, 0, 0, 0, 0xff, 0xfe, 0xff, 21, 1 << 6, 1, 0}
	if got := c.Of(sample); !bytes.Equal(got, want) || c.Missing != nil {
		t.Errorf("got %v, and %q missing; want %v", got, c.Missing, want)
	}
	if got := Convert(later, earlier).Missing; !slices.Equal(got, []string{"cells.b", "cells.new", "cells.a"}) {
		t.Errorf("the way back misses %q", got)
	}
}

func TestAFieldIsMissingUnlessAChangeAccountsForIt(t *testing.T) {
	later := Of(structOf(4, at(0, "bins", array(2, structOf(1, at(0, "a", u8)))), at(16, "tenths", u8), at(24, "delta", s8)))
	if got := Convert(earlier, later).Missing; !slices.Equal(got, []string{"low", "high", "cells.a", "cells.b", "wide"}) {
		t.Errorf("got %q", got)
	}
	renamed, losses := earlier.After([]Change{
		{Was: "cells", Now: "bins"}, {Was: "bins.b", Loss: "the b of each bin"}, {Was: "high"}, {Was: "wide"}, {Was: "del", Now: "other"},
		{Was: "low", Now: "halves", Convert: func(v uint64) uint64 { return 2 * v }},
		{Was: "halves", Now: "tenths", Convert: func(v uint64) uint64 { return 5 * v }},
	})
	c := Convert(renamed, later)
	if got := c.Of(sample); !bytes.Equal(got, []byte{1, 3, 50, 0xfe}) || c.Missing != nil || !slices.Equal(losses, []string{"the b of each bin"}) {
		t.Errorf("got %v, %q missing and the losses %q", got, c.Missing, losses)
	}
}
