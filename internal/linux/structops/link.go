package structops

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// Link is a registration. It ends when its last descriptor and pin are gone.
type Link struct {
	link.Link
	fd int
}

// Attach registers a filled map.
func Attach(ops *ebpf.Map) (*Link, error) {
	return wrap(link.AttachStructOps(link.StructOpsOptions{Map: ops}))
}

// OpenLink opens a pinned link.
func OpenLink(path string) (*Link, error) { return wrap(link.LoadPinnedLink(path, nil)) }

func wrap(l link.Link, err error) (*Link, error) {
	if err != nil {
		return nil, err
	}
	raw, ok := l.(interface{ FD() int })
	if !ok {
		return nil, errors.Join(fmt.Errorf("%T has no descriptor", l), l.Close())
	}
	return &Link{l, raw.FD()}, nil
}

// Target returns the map that is registered. It is zero once the link has been detached, and for a
// link of another kind.
func (l *Link) Target() (ebpf.MapID, error) {
	var info struct {
		kind, id, program, _ uint32
		target               ebpf.MapID
	}
	request := struct {
		fd, size uint32
		info     unsafe.Pointer
	}{uint32(l.fd), uint32(unsafe.Sizeof(info)), unsafe.Pointer(&info)}
	defer runtime.KeepAlive(l)
	_, err := call(unix.BPF_OBJ_GET_INFO_BY_FD, &request)
	if info.kind != unix.BPF_LINK_TYPE_STRUCT_OPS {
		return 0, err
	}
	return info.target, err
}

// Swap hands the name to another filled map, with no moment at which it is missing.
func (l *Link) Swap(ops *ebpf.Map) error {
	// Asked to replace a map with itself, the kernel corrupts its list of congestion controls.
	current, err := l.Target()
	if err != nil {
		return err
	}
	if wanted, err := ID(ops); err != nil || wanted == current {
		return err
	}
	request := struct{ link, target, flags, previous uint32 }{link: uint32(l.fd), target: uint32(ops.FD())}
	defer runtime.KeepAlive(ops)
	defer runtime.KeepAlive(l)
	_, err = call(unix.BPF_LINK_UPDATE, &request)
	return err
}

// End closes the link. Where the kernel can detach it (6.11), the name is gone on return, whoever
// else holds the link.
func (l *Link) End() (detached bool, err error) {
	err = l.Detach()
	if errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, ebpf.ErrNotSupported) {
		return false, l.Close()
	}
	return err == nil, errors.Join(err, l.Close())
}

func call[T any](command uintptr, request *T) (int, error) {
	result, _, errno := unix.Syscall(unix.SYS_BPF, command, uintptr(unsafe.Pointer(request)), unsafe.Sizeof(*request))
	if errno != 0 {
		return 0, os.NewSyscallError("bpf", errno)
	}
	return int(result), nil
}
