package runner

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"golang.org/x/sys/unix"

	"ssctl/internal/text/invalid"
	"ssctl/lab/emulator"
	"ssctl/lab/internal/outcome"
)

// snapLength holds the longest IPv6 and TCP headers that the lab's packets have.
const snapLength = 100

func checkCaptures(dir string) error {
	if dir == "" {
		return nil
	}
	if err := cmp.Or(os.MkdirAll(dir, 0o755), unix.Access(dir, unix.W_OK)); err != nil {
		return invalid.Errorf("cannot write captures to %q: %w; choose another directory", dir, err)
	}
	return nil
}

var unfitForAName = regexp.MustCompile(`[^\pL\pN.=-]+`)

func captureName(dir, path, cc string, round int) string {
	return filepath.Join(dir, fmt.Sprintf("%.50s_%.50s_%d", unfitForAName.ReplaceAllString(path, "-"), unfitForAName.ReplaceAllString(cc, "-"), round+1))
}

type capture struct {
	name   string
	file   *os.File
	buffer *bufio.Writer
	err    error
}

// startCapture taps a path. It overwrites nothing: a name that is taken, as by a disturbed run, gets a number.
func startCapture(stem string, path *emulator.Path) (c *capture, err error) {
	c = &capture{name: stem + ".pcap"}
	for number := 2; ; number++ {
		if c.file, err = os.OpenFile(c.name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644); !errors.Is(err, fs.ErrExist) {
			break
		}
		c.name = fmt.Sprintf("%s.%d.pcap", stem, number)
	}
	if err != nil {
		return nil, err
	}
	c.buffer = bufio.NewWriterSize(c.file, 64<<10)
	writer := pcapgo.NewWriterNanos(c.buffer)
	c.err = writer.WriteFileHeader(snapLength, layers.LinkTypeRaw)
	path.Tap = func(at time.Time, packet []byte) {
		kept := packet[:min(len(packet), snapLength)]
		c.err = cmp.Or(c.err, writer.WritePacket(gopacket.CaptureInfo{Timestamp: at, CaptureLength: len(kept), Length: len(packet)}, kept))
	}
	return c, nil
}

// close must wait until the link is closed.
func (c *capture) close() error { return cmp.Or(c.err, c.buffer.Flush(), c.file.Close()) }

// dropCapture removes the file of a run that was not kept.
func dropCapture(run *outcome.Run) error {
	if run.Capture == "" {
		return nil
	}
	return os.Remove(run.Capture)
}
