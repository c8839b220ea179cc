package traffic

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/jsonstream"
	"ssctl/internal/text/units"
	"ssctl/lab/internal/measured"
)

// These bound what a file may hold.
const (
	MostBytes       = 10e9 // in one response
	MostRequests    = 20_000
	MostConnections = 1000
	MostHARBytes    = 4e9
	mostEntries     = 200_000
	// longestHARPause leaves out the minutes in which a recording ran on with nobody at the browser.
	longestHARPause = 10 * time.Second
)

// ReadHAR reads an HTTP archive in UTF-8, entry by entry. It keeps sizes and times alone, and its errors quote nothing from the archive.
func ReadHAR(r io.Reader) ([]Request, error) {
	a := archive{json: jsonstream.NewReader(&skimmer{source: r}, MostHARBytes)}
	documents := 0
	err := a.json.Each(func() error {
		if documents++; documents > 1 {
			return errors.New("something follows the archive's end; give one archive")
		}
		return a.json.Members(map[string]func() error{"log": a.readLog})
	})
	_, broken := errors.AsType[*json.SyntaxError](err)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, invalid.Errorf("the archive is cut off after %d entries; save it again", a.read)
	case broken:
		return nil, invalid.Errorf("the archive is not valid JSON after %d entries; save it again", a.read)
	case !a.hasEntries && (err == nil || errors.Is(err, jsonstream.ErrShape)):
		return nil, invalid.Errorf("this is no HTTP archive: it lacks log.entries; save the network panel of a browser as HAR")
	case errors.Is(err, jsonstream.ErrShape):
		return nil, invalid.Errorf("log.entries is not a list")
	case err != nil:
		return nil, invalid.Errorf("%w", err)
	case len(a.transfers) == 0:
		return nil, invalid.Errorf("none of the archive's %d entries came over the network; record it again with the cache disabled", a.read)
	}
	return replay(a.fetches(), longestHARPause), nil
}

// archive collects the entries that crossed the network.
type archive struct {
	json       *jsonstream.Reader
	creator    creator
	hasEntries bool
	read       int
	first      time.Time
	transfers  []transfer
}

type transfer struct {
	measured.Fetch
	origin, connectionID string
	twice                int64 // bytes that are counted twice if the archive's sizes of bodies include the headers
}

func (a *archive) readLog() error {
	pages := 0
	return a.json.Members(map[string]func() error{
		"creator": func() error { return jsonstream.Item(a.json, &a.creator) },
		"entries": func() error {
			a.hasEntries = true
			return a.json.List(a.readEntry)
		},
		"pages": func() error {
			return a.json.List(func() error {
				if pages++; pages > mostEntries {
					return fmt.Errorf("it has more than the limit of %d pages; record fewer", mostEntries)
				}
				return jsonstream.Item(a.json, new(json.RawMessage))
			})
		},
	})
}

func (a *archive) readEntry() error {
	var e entry
	err := jsonstream.Item(a.json, &e)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("entry %d: %s has the wrong type for an HTTP archive", a.read+1, cmp.Or(wrong.Field, "it"))
	}
	if err != nil {
		return err
	}
	if a.read++; a.read > mostEntries {
		return fmt.Errorf("it has more than the limit of %d entries, cached ones included; record fewer", mostEntries)
	}
	if err := a.add(&e); err != nil {
		return fmt.Errorf("entry %d: %w", a.read, err)
	}
	return nil
}

func (a *archive) add(e *entry) error {
	origin, port := e.origin()
	bytes, twice := e.bytes()
	if origin == "" || bytes <= 0 {
		return nil
	}
	started, err := e.started()
	switch {
	case err != nil:
		return err
	case bytes > MostBytes:
		return fmt.Errorf("its response is larger than the limit of %s", units.Size(MostBytes))
	case len(a.transfers) == MostRequests:
		return fmt.Errorf("that is more than the limit of %d requests; record fewer", MostRequests)
	case len(a.transfers) == 0:
		a.first = started
	}
	start, took := started.Sub(a.first), time.Duration(min(max(e.Time, 0), 24*3600e3)*float64(time.Millisecond))
	a.transfers = append(a.transfers, transfer{
		measured.Fetch{Multiplexed: e.multiplexed(), Start: start, End: start + took, Bytes: int64(math.Ceil(bytes))}, origin, e.connectionID(port), int64(twice),
	})
	return nil
}

// browserConnections is how many HTTP/1 connections a browser opens to one origin.
const browserConnections = 6

// fetches gives each transfer a connection. Without an id, it takes the one that a browser would.
func (a *archive) fetches() (fetches []measured.Fetch) {
	type key struct {
		name string // an id or an origin
		lane int
	}
	slices.SortStableFunc(a.transfers, func(a, b transfer) int { return cmp.Compare(a.Start, b.Start) })
	connections, busyUntil := Numbering[key]{}, map[string][]time.Duration{}
	for _, t := range a.transfers {
		connection := key{name: cmp.Or(t.connectionID, t.origin)}
		if t.connectionID == "" && !t.Multiplexed {
			lanes := busyUntil[t.origin]
			lane := slices.IndexFunc(lanes, func(until time.Duration) bool { return until <= t.Start })
			if lane < 0 && len(lanes) < browserConnections {
				lane, lanes = len(lanes), append(lanes, 0)
			} else if lane < 0 {
				lane = slices.Index(lanes, slices.Min(lanes))
			}
			lanes[lane], busyUntil[t.origin], connection.lane = t.End, lanes, lane
		}
		if t.Connection = connections.Of(connection); a.creator.countsHeadersAsBody() {
			t.Bytes -= t.twice
		}
		fetches = append(fetches, t.Fetch)
	}
	return fetches
}
