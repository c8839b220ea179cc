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
	"ssctl/internal/text/units"
	"ssctl/lab/internal/measured"
)

// These bound what a file may hold.
const (
	MostBytes       = 10e9 // in one response
	MostRequests    = 20_000
	MostConnections = 1000
	mostHARBytes    = 4e9
	// longestHARPause leaves out the minutes in which a recording ran on with nobody at the browser.
	longestHARPause = 10 * time.Second
)

// ReadHAR reads an HTTP archive entry by entry, so that it holds only one body at a time.
// It keeps sizes and times alone, and its errors quote nothing from the archive.
func ReadHAR(r io.Reader) ([]Request, error) {
	limited := &io.LimitedReader{R: r, N: mostHARBytes + 1}
	decoder := json.NewDecoder(limited)
	var archive archive
	err := eachMember(decoder, "log", func() error {
		return eachMember(decoder, "entries", func() error { return archive.readEntries(decoder) })
	})
	if _, after := decoder.Token(); err == nil && !errors.Is(after, io.EOF) {
		err = invalid.Errorf("something follows the archive's end; give one archive")
	}
	_, broken := errors.AsType[*json.SyntaxError](err)
	switch {
	case limited.N == 0:
		return nil, invalid.Errorf("the archive is larger than the limit of %s; save it without content", units.Size(mostHARBytes))
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return nil, invalid.Errorf("the archive is cut off after %d entries; save it again", archive.read)
	case broken:
		return nil, invalid.Errorf("the archive is not valid JSON after %d entries; save it again", archive.read)
	case err != nil:
		return nil, err
	case len(archive.transfers) == 0:
		return nil, invalid.Errorf("none of the archive's %d entries came over the network; record it again with the cache disabled", archive.read)
	}
	return replay(archive.fetches(), longestHARPause), nil
}

// eachMember calls read at the value of an object's member with the given name, and skips all others.
func eachMember(decoder *json.Decoder, name string, read func() error) error {
	lacking := invalid.Errorf("this is no HTTP archive: it lacks log.entries; save the network panel of a browser as HAR")
	if open, err := decoder.Token(); err != nil || open != json.Delim('{') {
		return cmp.Or(err, lacking)
	}
	for decoder.More() {
		key, err := decoder.Token()
		switch {
		case err != nil:
		case key == name:
			err, lacking = read(), nil
		default:
			err = decoder.Decode(new(json.RawMessage))
		}
		if err != nil {
			return err
		}
	}
	_, err := decoder.Token()
	return cmp.Or(err, lacking)
}

// archive collects the entries that crossed the network.
type archive struct {
	read      int
	first     time.Time
	transfers []transfer
}

type transfer struct {
	measured.Fetch
	origin, connectionID string
}

func (a *archive) readEntries(decoder *json.Decoder) error {
	if open, err := decoder.Token(); err != nil || open != json.Delim('[') {
		return cmp.Or(err, invalid.Errorf("log.entries is not a list"))
	}
	for decoder.More() {
		var e entry
		err := decoder.Decode(&e)
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			return invalid.Errorf("entry %d: %s has the wrong type for an HTTP archive", a.read+1, cmp.Or(wrong.Field, "it"))
		}
		if err != nil {
			return err
		}
		a.read++
		if err := a.add(&e); err != nil {
			return invalid.Errorf("entry %d: %w", a.read, err)
		}
	}
	_, err := decoder.Token()
	return err
}

func (a *archive) add(e *entry) error {
	origin, port := e.origin()
	bytes := e.bytes()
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
		measured.Fetch{Multiplexed: e.multiplexed(), Start: start, End: start + took, Bytes: int64(math.Ceil(bytes))}, origin, e.connectionID(port),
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
		t.Connection = connections.Of(connection)
		fetches = append(fetches, t.Fetch)
	}
	return fetches
}
