// Code generated from the catalogue; DO NOT EDIT.

package bpf

var objects = map[string][]byte{
	"glide":      _RawBytes,
	"hystartpp":  _HystartppBytes,
	"search":     _SearchBytes,
	"rapidstart": _RapidstartBytes,
	"classic":    _ClassicBytes,
	"hystart":    _HystartBytes,
}
