package bpf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"ssctl/bpf/internal/object"
)

// Path is what Careful Resume remembers of one destination.
type Path struct {
	// NamespaceCookie is the network namespace, as SO_NETNS_COOKIE names it.
	NamespaceCookie uint64
	Destination     netip.Addr
	// Bytes is what the path carried in one MinRTT.
	Bytes  uint64
	MinRTT time.Duration
	// Seen is on CLOCK_MONOTONIC.
	Seen time.Duration
	// InUse is true while a connection validates a jump from this record.
	InUse bool
}

// DecodePath reads one entry of the paths map.
func DecodePath(key, value []byte) (Path, error) {
	var rawKey object.RawPathKey
	var raw object.RawPath
	_, keyErr := binary.Decode(key, binary.NativeEndian, &rawKey)
	_, valueErr := binary.Decode(value, binary.NativeEndian, &raw)
	if err := errors.Join(keyErr, valueErr); err != nil {
		return Path{}, fmt.Errorf("read a saved path: %w", err)
	}
	return Path{
		NamespaceCookie: rawKey.NetnsCookie,
		Destination:     netip.AddrFrom16(rawKey.Destination.Bytes).Unmap(),
		Bytes:           raw.Bytes,
		MinRTT:          time.Duration(raw.MinRttUs) * time.Microsecond,
		Seen:            time.Duration(raw.SeenUs) * time.Microsecond,
		InUse:           raw.InUse != 0,
	}, nil
}
