package maps

import (
	"encoding/binary"
	"fmt"

	"github.com/cilium/ebpf"

	"ssctl/bpf"
)

const wordSize = 4

// Params are the live parameters of one registration.
type Params struct {
	swapped   Swapped
	algorithm *bpf.Algorithm
	older     *Params
}

// NewParams reads a params map as holding the algorithm's parameters.
//
// Deprecated: This is the loader's means of making what a [ssctl/loader.Registration] hands out.
func NewParams(swapped Swapped, algorithm *bpf.Algorithm) *Params {
	return &Params{swapped: swapped, algorithm: algorithm}
}

// After returns parameters whose changes also reach those of older code, which listeners hand on.
//
// Deprecated: This is the loader's means of making what a [ssctl/loader.Registration] hands out.
func (p *Params) After(older *Params) *Params { return &Params{p.swapped, p.algorithm, older} }

// Definitions describes the values, in the order of the catalogue.
func (p *Params) Definitions() []bpf.Parameter { return p.algorithm.Parameters }

// Get returns the values with which a flow would start now.
func (p *Params) Get() (bpf.Values, error) {
	inner, err := p.swapped.Current()
	if err != nil {
		return nil, fmt.Errorf("read the parameters: %w", err)
	}
	defer inner.Close()
	encoded, err := inner.LookupBytes(uint32(0))
	if err != nil {
		return nil, fmt.Errorf("read the parameters: %w", err)
	}
	if want := wordSize * len(p.Definitions()); len(encoded) != want {
		return nil, fmt.Errorf("the parameters take %d bytes, not %d", len(encoded), want)
	}
	values := bpf.Values{}
	for i, parameter := range p.Definitions() {
		values[parameter.Key] = binary.NativeEndian.Uint32(encoded[wordSize*i:])
	}
	return values, nil
}

// Set replaces all values in one step, if they are legal. A missing key gets its default.
func (p *Params) Set(values bpf.Values) error {
	encoded, err := p.algorithm.Encode(values)
	if err != nil {
		return err
	}
	err = p.swapped.replaceFrozen(&ebpf.MapSpec{
		Name: "ssctl_params", Type: ebpf.Array, KeySize: 4, ValueSize: uint32(len(encoded)), MaxEntries: 1,
		Contents: []ebpf.MapKV{{Key: uint32(0), Value: encoded}},
	})
	if err != nil {
		return fmt.Errorf("write the parameters: %w", err)
	}
	values, _ = p.algorithm.Assign(values) // They are legal.
	return p.older.follow(p.algorithm, values)
}

// follow takes the values that it can, by key and as users write them.
func (p *Params) follow(newer *bpf.Algorithm, values bpf.Values) error {
	if p == nil {
		return nil
	}
	own, err := p.Get()
	if err != nil {
		return err
	}
	for _, parameter := range p.Definitions() {
		if now, err := newer.Parameter(parameter.Key); err == nil {
			if value, err := parameter.Parse(now.Format(values[now.Key])); err == nil {
				own[parameter.Key] = value
			}
		}
	}
	return p.Set(own)
}
