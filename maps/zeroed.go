package maps

import (
	"context"
	"errors"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"ssctl/internal/poll"
)

// addZeroed makes an entry in a per-CPU hash map, unless it exists. The kernel takes the memory
// from a small reserve that it refills in the background, so a refusal may last only a moment.
func addZeroed(m *ebpf.Map, key uint32) (err error) {
	const refill = 5 * time.Second
	_ = poll.Until(context.Background(), refill, func() (bool, error) {
		err = m.Update(key, [][]byte{make([]byte, m.ValueSize())}, ebpf.UpdateNoExist)
		return !errors.Is(err, unix.ENOMEM), nil
	})
	if errors.Is(err, ebpf.ErrKeyExist) {
		return nil
	}
	return err
}
