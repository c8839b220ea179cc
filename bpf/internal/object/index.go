// Code generated from the catalogue; DO NOT EDIT.

// Package object holds what bpf2go makes of the C.
package object

// ELF returns a compiled program.
func ELF(name string) []byte { return files[name] }

var files = map[string][]byte{
	"policy":     _RawPolicyBytes,
	"timing":     _RawTimingBytes,
	"glide":      _RawBytes,
	"hystartpp":  _HystartppBytes,
	"search":     _SearchBytes,
	"rapidstart": _RapidstartBytes,
	"classic":    _ClassicBytes,
	"hystart":    _HystartBytes,
}
