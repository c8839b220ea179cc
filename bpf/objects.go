// Code generated from the catalogue; DO NOT EDIT.

package bpf

var objects = map[string][]byte{
	"hystartpp":  _RawBytes,
	"search":     _SearchBytes,
	"rapidstart": _RapidstartBytes,
	"classic":    _ClassicBytes,
	"hystart":    _HystartBytes,
}
