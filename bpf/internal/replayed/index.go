// Code generated from the catalogue; DO NOT EDIT.

// Package replayed holds what bpf2go makes of the C for tests.
package replayed

// ELF returns a compiled program.
func ELF(name string) []byte { return files[name] }

var files = map[string][]byte{
	"glide":      _RawBytes,
	"hystartpp":  _HystartppBytes,
	"search":     _SearchBytes,
	"rapidstart": _RapidstartBytes,
	"classic":    _ClassicBytes,
	"hystart":    _HystartBytes,
}
