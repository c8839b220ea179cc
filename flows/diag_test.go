package flows

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

func message(cookie byte) []byte {
	header := diagMessage{id: socketID{cookie: [8]byte{cookie}}}
	return append(bytesOf(&header), nl.NewRtAttr(attrCC, nl.ZeroTerminated("name")).Serialize()...)
}

func cookiesOf(ctx context.Context, dump dumper) (cookies []byte, err error) {
	err = dump.eachSocket(ctx, func(s *socket) error {
		cookies = append(cookies, s.id.cookie[0])
		return nil
	})
	return cookies, err
}

func TestAnInterruptedDumpIsRepeatedAndNoSocketIs(t *testing.T) {
	passes := [][]byte{{1, 2, 2, 4}, {1, 2, 3, 4}, {5}} // the last is IPv6
	got, err := cookiesOf(t.Context(), func(_ uint8, each func([]byte) bool) error {
		for _, cookie := range passes[0] {
			each(message(cookie))
		}
		if passes = passes[1:]; len(passes) == 2 {
			return nl.ErrDumpInterrupted
		}
		return nil
	})
	if err != nil || !slices.Equal(got, []byte{1, 2, 4, 3, 5}) {
		t.Errorf("got %v and %v", got, err)
	}
}

func TestADumpThatIsAlwaysInterruptedEndsWithWhatItSaw(t *testing.T) {
	got, err := cookiesOf(t.Context(), func(_ uint8, each func([]byte) bool) error {
		each(message(1))
		return nl.ErrDumpInterrupted
	})
	if err != nil || len(got) != 1 {
		t.Errorf("got %v and %v", got, err)
	}
}

func TestAFailedDumpSaysWhy(t *testing.T) {
	for want, dump := range map[string]dumper{
		"modprobe tcp_diag": func(uint8, func([]byte) bool) error { return unix.ENOENT },
		"not permitted":     func(uint8, func([]byte) bool) error { return unix.EPERM },
		"only 3 bytes":      func(_ uint8, each func([]byte) bool) error { each(make([]byte, 3)); return nil },
	} {
		if _, err := cookiesOf(t.Context(), dump); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestADumpEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	got, err := cookiesOf(ctx, func(_ uint8, each func([]byte) bool) error {
		for cookie := byte(1); cookie < 9 && each(message(cookie)); cookie++ {
			continue
		}
		return nil
	})
	if !errors.Is(err, context.Canceled) || len(got) > 1 {
		t.Errorf("got %v and %v", got, err)
	}
}
