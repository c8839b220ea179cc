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

// DecodePath reads one entry of the paths map whose key does not satisfy [IsPrefixKey].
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

// Prefix is what flows have told later flows to the same /24 or /48.
type Prefix struct {
	// NamespaceCookie is the network namespace, as SO_NETNS_COOKIE names it.
	NamespaceCookie uint64
	Prefix          netip.Prefix
	// Bytes is the BDP that the latest flow saw in its trains, or 0 if none has seen the bottleneck.
	Bytes  uint64
	MinRTT time.Duration
	// Seen is on CLOCK_MONOTONIC. So is Lost, when a flow last lost one of its first windows; 0 for never.
	Seen, Lost time.Duration
}

// prefixKey is PREFIX_KEY in c/shared/prefixes.h.
const prefixKey = 1 << 63

// IsPrefixKey tells the two kinds of entry in the paths map apart.
func IsPrefixKey(key []byte) bool {
	return len(key) >= 8 && binary.NativeEndian.Uint64(key)&prefixKey != 0
}

// DecodePrefix reads one entry of the paths map whose key satisfies [IsPrefixKey].
func DecodePrefix(key, value []byte) (Prefix, error) {
	path, err := DecodePath(key, value)
	if err != nil {
		return Prefix{}, err
	}
	var raw object.RawPrefix
	if _, err := binary.Decode(value, binary.NativeEndian, &raw); err != nil {
		return Prefix{}, fmt.Errorf("read a saved prefix: %w", err)
	}
	bits := 48
	if path.Destination.Is4() {
		bits = 24
	}
	prefix := Prefix{
		NamespaceCookie: path.NamespaceCookie &^ prefixKey, Prefix: netip.PrefixFrom(path.Destination, bits),
		Bytes: path.Bytes, MinRTT: path.MinRTT, Seen: path.Seen,
	}
	if raw.LostMs != 0 { // it wraps, and is never later than Seen
		prefix.Lost = path.Seen - time.Duration(uint32(path.Seen.Milliseconds())-raw.LostMs)*time.Millisecond
	}
	return prefix, nil
}
