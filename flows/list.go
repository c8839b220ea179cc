package flows

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"ssctl/bpf"
	"ssctl/internal/linux/capability"
	"ssctl/internal/linux/namespaces"
	"ssctl/loader"
)

// activeFor is how long after its last send a flow still ranks above the idle ones.
const activeFor = 10 * time.Second

// Listing is what [List] found.
type Listing struct {
	// Flows has the busiest first: those that sent in the last 10 s, then the rest, and within
	// each by bytes acknowledged.
	Flows []Flow
	// Matched counts the flows before the limit was applied.
	Matched int
	// Unreachable counts the namespaces that were seen but could not be entered.
	Unreachable int
	// Unreadable holds the reason for each loaded congestion control that had to be left out.
	Unreadable []error
}

// List returns the matching flows of every network namespace. With a limit above 0 it keeps only
// that many. It needs CAP_BPF, and CAP_SYS_ADMIN to enter other namespaces.
func List(ctx context.Context, host loader.Host, filter Filter, limit int) (Listing, error) {
	l := lister{filter: filter, limit: limit, sources: map[string]*source{}}
	defer l.close()
	if err := l.open(host); err != nil || len(l.sources) == 0 {
		return l.Listing, err
	}
	if err := capability.Require("reading the state of flows", capability.BPF); err != nil {
		return Listing{}, err
	}
	all, err := namespaces.List()
	if err != nil {
		return Listing{}, err
	}
	for _, ns := range all {
		if !allows(filter.Namespaces, uint32(ns.Inode)) {
			continue
		}
		err := ns.Do(func() error { return l.addNamespace(ctx, ns) })
		if err != nil && !errors.Is(err, namespaces.ErrUnreachable) {
			return Listing{}, err
		}
		if err != nil && !errors.Is(err, namespaces.ErrEnded) {
			l.Unreachable++
		}
	}
	l.keepBusiest()
	return l.Listing, nil
}

type lister struct {
	Listing
	filter  Filter
	limit   int
	opened  []*loader.Registration
	sources map[string]*source
}

// open fails over what was asked for. Of the others, one's trouble does not hide the rest.
func (l *lister) open(host loader.Host) (err error) {
	names, asked := slices.Compact(slices.Sorted(slices.Values(l.filter.Names))), len(l.filter.Names) > 0
	if !asked {
		if names, err = host.AllNames(); err != nil {
			return err
		}
	}
	for _, name := range names {
		err := l.openCC(host, name, asked)
		if err != nil && asked {
			return err
		}
		if err != nil && !errors.Is(err, loader.ErrNotLoaded) {
			l.Unreadable = append(l.Unreadable, err)
		}
	}
	return nil
}

func (l *lister) openCC(host loader.Host, name string, asked bool) error {
	r, err := host.Open(name)
	if err != nil {
		return err
	}
	l.opened = append(l.opened, r)
	if !asked && r.Algorithm == bpf.PolicyKind {
		return nil
	}
	src, err := newSource(r)
	if err == nil {
		l.sources[name] = src
	}
	return err
}

func (l *lister) close() {
	for _, r := range l.opened {
		_ = r.Close() // They were only read.
	}
}

func (l *lister) addNamespace(ctx context.Context, ns namespaces.Namespace) error {
	var mapFDs []int
	for _, src := range l.sources {
		mapFDs = append(mapFDs, src.mapFDs()...)
	}
	return eachSocket(ctx, socketID{}, mapFDs, func(s *socket) error {
		src := l.sources[string(bytes.TrimRight(s.cc, "\x00"))]
		if src == nil {
			return nil
		}
		flow, err := src.describeDumped(s)
		flow.Namespace, flow.NamespaceName = uint32(ns.Inode), ns.Name
		if err != nil || !l.filter.matches(&flow.Report) {
			return err
		}
		l.Matched++
		l.Flows = append(l.Flows, flow)
		if l.limit > 0 && len(l.Flows)/2 >= l.limit {
			l.keepBusiest()
		}
		return nil
	})
}

func (l *lister) keepBusiest() {
	slices.SortFunc(l.Flows, func(a, b Flow) int {
		if idle := a.Idle > activeFor; idle != (b.Idle > activeFor) {
			return cmp.Compare(a.Idle, b.Idle)
		}
		return cmp.Or(cmp.Compare(b.BytesAcked, a.BytesAcked), a.Local.Compare(b.Local), a.Remote.Compare(b.Remote),
			cmp.Compare(a.Namespace, b.Namespace))
	})
	if l.limit > 0 {
		l.Flows = l.Flows[:min(l.limit, len(l.Flows))]
	}
}
