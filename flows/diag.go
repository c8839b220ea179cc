package flows

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"unsafe"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// From linux/inet_diag.h and linux/sock_diag.h.
const (
	attrInfo     = 2
	attrCC       = 4
	attrStorages = 20

	requestStorages = 2
	requestMapFD    = 1

	storageMapID = 2
	storageValue = 3
)

// stateNames holds the TCP states in which a socket can have a congestion control at work.
var stateNames = map[uint8]string{
	unix.BPF_TCP_ESTABLISHED: "established",
	unix.BPF_TCP_SYN_RECV:    "syn_recv", // with Fast Open
	unix.BPF_TCP_FIN_WAIT1:   "fin_wait1",
	unix.BPF_TCP_FIN_WAIT2:   "fin_wait2",
	unix.BPF_TCP_CLOSE_WAIT:  "close_wait",
	unix.BPF_TCP_LAST_ACK:    "last_ack",
	unix.BPF_TCP_CLOSING:     "closing",
}

// socketID is struct inet_diag_sockid.
type socketID struct {
	localPort, remotePort [2]byte
	local, remote         [16]byte
	_                     uint32
	cookie                [8]byte
}

// diagRequest is struct inet_diag_req_v2.
type diagRequest struct {
	family, protocol, extensions, _ uint8
	states                          uint32
	id                              socketID
}

// diagMessage is struct inet_diag_msg.
type diagMessage struct {
	family, state, _, _ uint8
	id                  socketID
	_                   [5]uint32
}

// bytesOf views a kernel struct as bytes. Reflection could not keep up with a busy host.
func bytesOf[T any](value *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(value)), unsafe.Sizeof(*value))
}

// socket is one message of a dump. Its slices point into the message.
type socket struct {
	diagMessage
	cc, info, storages []byte
}

func parseSocket(message []byte) (s socket, err error) {
	header := bytesOf(&s.diagMessage)
	if copy(header, message) < len(header) {
		return s, fmt.Errorf("the kernel described a socket in only %d bytes", len(message))
	}
	for kind, value := range attributes(message[len(header):]) {
		switch kind {
		case attrInfo:
			s.info = value
		case attrCC:
			s.cc = value
		case attrStorages:
			s.storages = value
		}
	}
	return s, nil
}

// attributes walks netlink attributes without allocating.
func attributes(data []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for rest := data; len(rest) >= unix.SizeofNlAttr; {
			length := int(binary.NativeEndian.Uint16(rest))
			kind := binary.NativeEndian.Uint16(rest[2:]) & nl.NLA_TYPE_MASK
			if length < unix.SizeofNlAttr || length > len(rest) || !yield(kind, rest[unix.SizeofNlAttr:length]) {
				return
			}
			rest = rest[min((length+unix.NLA_ALIGNTO-1)&^(unix.NLA_ALIGNTO-1), len(rest)):]
		}
	}
}

func (s *socket) endpoints() (local, remote netip.AddrPort) {
	join := func(address [16]byte, port [2]byte) netip.AddrPort {
		ip := netip.AddrFrom16(address).Unmap()
		if s.family == unix.AF_INET {
			ip = netip.AddrFrom4([4]byte(address[:]))
		}
		return netip.AddrPortFrom(ip, binary.BigEndian.Uint16(port[:]))
	}
	return join(s.id.local, s.id.localPort), join(s.id.remote, s.id.remotePort)
}

// tcpInfo leaves zero what an older kernel does not tell.
func (s *socket) tcpInfo() (info unix.TCPInfo) {
	copy(bytesOf(&info), s.info)
	return info
}

// storage returns the socket's value in a map, or nil.
func (s *socket) storage(mapID uint32) []byte {
	for _, storage := range attributes(s.storages) {
		var id, value []byte
		for kind, content := range attributes(storage) {
			switch kind {
			case storageMapID:
				id = content
			case storageValue:
				value = content
			}
		}
		if len(id) == 4 && binary.NativeEndian.Uint32(id) == mapID {
			return value
		}
	}
	return nil
}

type rawData []byte

func (d rawData) Len() int          { return len(d) }
func (d rawData) Serialize() []byte { return d }

// dumpRequest asks for the sockets of a family, with their values in these maps.
func dumpRequest(family uint8, ports socketID, mapFDs []int) *nl.NetlinkRequest {
	query := diagRequest{family: family, protocol: unix.IPPROTO_TCP, extensions: 1<<(attrInfo-1) | 1<<(attrCC-1), id: ports}
	for state := range stateNames {
		query.states |= 1 << state
	}
	storages := nl.NewRtAttr(requestStorages|unix.NLA_F_NESTED, nil)
	for _, fd := range mapFDs {
		storages.AddRtAttr(requestMapFD, nl.Uint32Attr(uint32(fd)))
	}
	request := nl.NewNetlinkRequest(nl.SOCK_DIAG_BY_FAMILY, unix.NLM_F_DUMP)
	request.AddData(rawData(bytesOf(&query)))
	request.AddData(storages)
	return request
}

// eachSocket visits every socket of the calling thread's namespace once, or only those with the ports
// that are not 0. A dump is no snapshot: while sockets come and go, it can repeat one.
func eachSocket(ctx context.Context, ports socketID, mapFDs []int, visit func(*socket) error) error {
	seen := map[[8]byte]struct{}{}
	var s socket
	var failed error
	each := func(message []byte) bool {
		s, failed = parseSocket(message)
		if _, repeated := seen[s.id.cookie]; failed == nil && !repeated && s.cc != nil {
			seen[s.id.cookie] = struct{}{}
			failed = visit(&s)
		}
		return failed == nil && ctx.Err() == nil
	}
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		switch err := dumpRequest(family, ports, mapFDs).ExecuteIter(unix.NETLINK_SOCK_DIAG, nl.SOCK_DIAG_BY_FAMILY, each); {
		case failed != nil || ctx.Err() != nil:
			return errors.Join(failed, ctx.Err())
		case errors.Is(err, unix.ENOENT):
			return errors.New("the kernel cannot list TCP sockets; run 'modprobe tcp_diag'")
		case err != nil:
			return fmt.Errorf("list the sockets: %w", err)
		}
	}
	return nil
}
