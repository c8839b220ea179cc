package code

import (
	"errors"
	"os"
	"testing"

	"github.com/cilium/ebpf/btf"

	"ssctl/bpf"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

var u32 = &btf.Typedef{Name: "u32", Type: &btf.Int{Name: "unsigned int", Size: 4}}

func socketWithRoom(words uint32) *btf.Struct {
	area := &btf.Array{Index: u32, Type: u32, Nelems: words}
	return &btf.Struct{Name: "inet_connection_sock", Size: 4 * words, Members: []btf.Member{{Name: "icsk_ca_priv", Type: area}}}
}

// modelBBR has the parts of the kernel's struct bbr that matter, in other places.
type modelBBR struct {
	state, filter, sample *btf.Struct
	samples               *btf.Array
}

func newModelBBR() (m modelBBR) {
	m.sample = &btf.Struct{Name: "minmax_sample", Size: 8, Members: []btf.Member{{Name: "t", Type: u32}, {Name: "v", Type: u32, Offset: 32}}}
	m.samples = &btf.Array{Index: u32, Type: m.sample, Nelems: 3}
	m.filter = &btf.Struct{Name: "minmax", Size: 24, Members: []btf.Member{{Name: "s", Type: m.samples}}}
	m.state = &btf.Struct{Name: "bbr", Size: 104, Members: []btf.Member{
		{Name: "bw", Type: m.filter, Offset: 8 * 20},
		{Name: "lt_use_bw", Type: u32, Offset: 8 * 48, BitfieldSize: 1},
		{Name: "full_bw_reached", Type: u32, Offset: 8*61 + 5, BitfieldSize: 1},
	}}
	return m
}

func notAModule() (*btf.Spec, error) { return nil, os.ErrNotExist }

func TestBBRIsSeededOnlyWhereItsStateIsAsExpected(t *testing.T) {
	both := bpf.BBRLayout{FullByte: 61, FullMask: 1 << 5, RateByte: 20}
	noRate := bpf.BBRLayout{FullByte: 61, FullMask: 1 << 5}
	for title, c := range map[string]struct {
		edit func(modelBBR)
		want bpf.BBRLayout
		err  error
	}{
		"as it is":            {edit: func(modelBBR) {}, want: both},
		"no such struct":      {edit: func(m modelBBR) { m.state.Name = "bbs" }, err: errBBRUndescribed},
		"too large":           {edit: func(m modelBBR) { m.state.Size = 112 }, err: errBBRLayout},
		"no bit":              {edit: func(m modelBBR) { m.state.Members[2].Name = "full" }, err: errBBRLayout},
		"two bits":            {edit: func(m modelBBR) { m.state.Members[2].BitfieldSize = 2 }, err: errBBRLayout},
		"a bit outside":       {edit: func(m modelBBR) { m.state.Members[2].Offset = 8 * 104 }, err: errBBRLayout},
		"no policer model":    {edit: func(m modelBBR) { m.state.Members[1].Name = "loss_in_round" }, err: errBBRVersion},
		"a bound on flight":   {edit: func(m modelBBR) { m.state.Members[0].Name = "inflight_hi" }, err: errBBRVersion},
		"no filter":           {edit: func(m modelBBR) { m.state.Members[0].Name = "rate" }, want: noRate},
		"a plain rate":        {edit: func(m modelBBR) { m.state.Members[0].Type = u32 }, want: noRate},
		"another filter":      {edit: func(m modelBBR) { m.filter.Name = "ewma" }, want: noRate},
		"an unaligned filter": {edit: func(m modelBBR) { m.state.Members[0].Offset += 16 }, want: noRate},
		"a filter outside":    {edit: func(m modelBBR) { m.state.Members[0].Offset = 8 * 84 }, want: noRate},
		"two samples":         {edit: func(m modelBBR) { m.samples.Nelems = 2 }, want: noRate},
		"the value first":     {edit: func(m modelBBR) { m.sample.Members[0].Name, m.sample.Members[1].Name = "v", "t" }, want: noRate},
		"a short value":       {edit: func(m modelBBR) { m.sample.Members[1].Type = &btf.Int{Name: "short", Size: 2} }, want: noRate},
	} {
		model := newModelBBR()
		c.edit(model)
		got, err := findBBR(typesOf(socketWithRoom(26), model.state), notAModule)
		if got != c.want || !errors.Is(err, c.err) {
			t.Errorf("%s: got %+v and %v, want %+v and %v", title, got, err, c.want, c.err)
		}
	}
}

func TestAVariantOfBBRIsNotTakenForIt(t *testing.T) {
	stock, variant := newModelBBR().state, newModelBBR().state
	variant.Members[2].Offset += 8
	if got, err := findBBR(typesOf(socketWithRoom(26), stock, variant), notAModule); !errors.Is(err, errBBRAmbiguous) {
		t.Errorf("with both built in: %+v, %v", got, err)
	}
	module := func() (*btf.Spec, error) { return typesOf(stock), nil }
	if got, err := findBBR(typesOf(socketWithRoom(26), variant), module); got.FullByte != 61 {
		t.Errorf("with the variant built in: %+v, %v", got, err)
	}
}

//vm:also
func TestThisKernelsBBRCanBeSeeded(t *testing.T) {
	kerneltest.Require(t)
	if !must.Get(tcpcc.Exists("bbr")) {
		t.Fatal("this kernel has no bbr")
	}
	k := must.Get(Probe())
	if k.BBR.FullMask == 0 || k.BBR.RateByte == 0 || k.Unseeded != "" {
		t.Fatalf("got %+v: %s", k.BBR, k.Unseeded)
	}
	if err := k.Try(must.Get(Find("glide"))); err != nil {
		t.Error(err)
	}
}
