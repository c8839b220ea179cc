package lab

import (
	"crypto/rand"
	"errors"
	"math"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/cilium/ebpf/ringbuf"

	"ssctl/bpf"
)

// private is an algorithm that is registered under a random name for as long as this process wants it.
type private struct {
	journals
	cc         string
	collection *ebpf.Collection
	link       link.Link
	reader     *ringbuf.Reader
}

func findAlgorithm(name, _ string) (*bpf.Algorithm, bpf.Values, error) {
	algorithm, _ := bpf.Find(name)
	return algorithm, nil, nil
}

func loadPrivate(algorithm *bpf.Algorithm, values bpf.Values) (*private, error) {
	p := &private{cc: "lab_" + rand.Text()[:8]}
	spec, err := algorithm.Spec(p.cc, bpf.Kernel{Links: true, Cubic: true, Hooks: []string{"min_tso_segs"}})
	if err != nil {
		return nil, err
	}
	decoder, decoderErr := algorithm.Decoder()
	encoded, encodeErr := algorithm.Encode(values)
	inner, innerErr := ebpf.NewMap(spec.Maps["params"].InnerMap)
	if err := errors.Join(decoderErr, encodeErr, innerErr); err != nil {
		return nil, err
	}
	defer inner.Close()
	if p.collection, err = ebpf.NewCollection(spec); err != nil {
		return nil, err
	}
	maps, zero := p.collection.Maps, uint32(0)
	if err := errors.Join(inner.Put(zero, encoded), maps["params"].Put(zero, inner), maps["listening"].Put(zero, uint64(math.MaxUint64))); err != nil {
		return nil, err
	}
	if p.link, err = link.AttachStructOps(link.StructOpsOptions{Map: maps["ops"]}); err != nil {
		return nil, err
	}
	if p.reader, err = ringbuf.NewReader(maps["events"]); err != nil {
		return nil, err
	}
	go func() {
		for {
			record, err := p.reader.Read()
			if err != nil {
				return
			}
			if report, err := decoder.Decode(record.RawSample); err == nil {
				p.add(report)
			}
		}
	}()
	return p, nil
}

func (p *private) name() string { return p.cc }

func (p *private) close() error {
	defer p.collection.Close()
	return errors.Join(p.reader.Close(), p.link.Close())
}
