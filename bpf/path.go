package bpf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"ssctl/bpf/internal/object"
)

// Path is what Careful Resume remembers of one destination.
type Path struct {
	// NamespaceCookie is the network namespace, as SO_NETNS_COOKIE names it.
	NamespaceCookie uint64
	// Destination is the IPv4 address of a client behind NAT64.
	Destination netip.Addr
	// Bytes is what the path carried in one MinRTT.
	Bytes  uint64
	MinRTT time.Duration
	// Seen is on CLOCK_MONOTONIC.
	Seen time.Duration
	// InUse is true while a connection validates a jump from this record.
	InUse bool
	// Device is the index of the VRF, or other device, that the connections were bound to; 0 for none.
	Device uint32
}

// decodeEntry takes the shorter keys and values of earlier builds too.
func decodeEntry[V object.RawPath | object.RawPrefix](key, value []byte) (k object.RawPathKey, v V, err error) {
	_, keyErr := binary.Decode(append(slices.Clip(key), make([]byte, 8)...), binary.NativeEndian, &k)
	_, valueErr := binary.Decode(append(slices.Clip(value), make([]byte, 8)...), binary.NativeEndian, &v)
	if k.NetnsCookie &^= prefixKey; keyErr != nil || valueErr != nil {
		return k, v, fmt.Errorf("read a saved record: %w", errors.Join(keyErr, valueErr))
	}
	return k, v, nil
}

// DecodePath reads one entry of the paths map.
func DecodePath(key, value []byte) (Path, error) {
	rawKey, raw, err := decodeEntry[object.RawPath](key, value)
	if err != nil {
		return Path{}, err
	}
	return Path{
		NamespaceCookie: rawKey.NetnsCookie, Device: rawKey.Device,
		Destination: netip.AddrFrom16(rawKey.Destination.Bytes).Unmap(),
		Bytes:       raw.Bytes,
		MinRTT:      time.Duration(raw.MinRttUs) * time.Microsecond,
		Seen:        time.Duration(raw.SeenUs) * time.Microsecond,
		InUse:       raw.InUse != 0,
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
	// Device is as in [Path].
	Device uint32
}

// prefixKey is in the cookie of a prefix in the paths map of an earlier build.
const prefixKey = 1 << 63

// IsPrefixKey tells the two kinds of entry in the paths map of an earlier build apart.
//
// Deprecated: Prefixes have a map of their own.
func IsPrefixKey(key []byte) bool {
	return len(key) >= 8 && binary.NativeEndian.Uint64(key)&prefixKey != 0
}

// DecodePrefix reads one entry of the prefixes map.
func DecodePrefix(key, value []byte) (Prefix, error) {
	rawKey, raw, err := decodeEntry[object.RawPrefix](key, value)
	if err != nil {
		return Prefix{}, err
	}
	address, bits := netip.AddrFrom16(rawKey.Destination.Bytes).Unmap(), 48
	if address.Is4() {
		bits = 24
	}
	prefix := Prefix{
		NamespaceCookie: rawKey.NetnsCookie, Device: rawKey.Device, Prefix: netip.PrefixFrom(address, bits),
		Bytes: raw.Bytes, MinRTT: time.Duration(raw.MinRttUs) * time.Microsecond, Seen: time.Duration(raw.SeenUs) * time.Microsecond,
	}
	if raw.LostMs != 0 { // it wraps, and is never later than Seen
		prefix.Lost = prefix.Seen - time.Duration(uint32(prefix.Seen.Milliseconds())-raw.LostMs)*time.Millisecond
	}
	return prefix, nil
}
