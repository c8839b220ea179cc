package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"ssctl/internal/text/units"
	"ssctl/lab/internal/traffic"
)

var (
	sizeTitle       = regexp.MustCompile(`(?i)size|bytes|length`)
	pauseTitle      = regexp.MustCompile(`(?i)pause|idle|think|gap|delay|wait`)
	connectionTitle = regexp.MustCompile(`(?i)^conn`)
	// inThousands would pass for a fraction of a byte.
	inThousands = regexp.MustCompile(`^\d{1,3}\.\d{3}$`)
)

// absent is the index of a column that the table does not have.
const absent = math.MaxInt

// sizeTable reads requests that are made in turn: the size of the response, the pause before the request, and its connection.
type sizeTable struct {
	size, pause, connection column
	width                   int

	connections traffic.Numbering[string]
	requests    []traffic.Request
}

func parseSizeTable(text string) ([]traffic.Request, error) {
	table := sizeTable{size: column{0, "B"}, pause: column{index: 1}, connection: column{index: 2}, width: 3, connections: traffic.Numbering[string]{}}
	if err := eachLine(text, table.add); err != nil {
		return nil, err
	}
	if len(table.requests) == 0 {
		return nil, errors.New("it holds no requests; write a size and a pause on each line, such as 15kB,200ms")
	}
	return table.requests, nil
}

func (t *sizeTable) add(line string) error {
	cells := columns(line)
	cell := func(c column) string {
		if c.index < len(cells) {
			return cells[c.index]
		}
		return ""
	}
	switch {
	case len(cells) == 0:
		return nil
	case len(t.requests) == 0 && !isFigures(cells) && !startsDigit.MatchString(cell(t.size)):
		return t.readHeading(cells, strings.ContainsAny(line, ",;\t|"))
	case len(cells) > t.width:
		return fmt.Errorf(`it has more than %d columns; name them in a heading such as "size_bytes,pause_ms,note", and write numbers without commas`, t.width)
	case len(t.requests) == traffic.MostRequests:
		return fmt.Errorf("that is more than the limit of %d requests; shorten the file", traffic.MostRequests)
	}
	bytes, sizeErr := t.parseSize(cell(t.size))
	pause, pauseErr := t.parsePause(cell(t.pause))
	connection := t.connections.Of(cell(t.connection))
	t.requests = append(t.requests, traffic.Request{Connection: connection, After: len(t.requests) - 1, Pause: pause, Bytes: bytes})
	return cmp.Or(sizeErr, pauseErr)
}

// parseSize and parsePause quote only what starts as a number, since a wrong column may hold URLs.
func (t *sizeTable) parseSize(cell string) (int64, error) {
	switch unit, _ := units.ParseSize("1" + t.size.unit); {
	case !startsDigit.MatchString(cell):
		return 0, errors.New("its size is missing, or is not a number; write it like 15kB")
	case unit == 1 && inThousands.MatchString(cell):
		return 0, fmt.Errorf("the point in %q is ambiguous; write nothing between thousands", cell)
	}
	return sizeWithin(1, traffic.MostBytes)(withUnit(cell, t.size.unit))
}

func (t *sizeTable) parsePause(cell string) (time.Duration, error) {
	switch number, err := strconv.ParseFloat(cell, 64); {
	case cell == "":
		return 0, nil
	case !startsDigit.MatchString(cell):
		return 0, errors.New("its pause is not a number; write it like 200ms")
	case err == nil && number != 0 && t.pause.unit == "":
		return 0, fmt.Errorf(`the pause %q has no unit; add ms or s, or a heading such as "size_bytes,pause_ms"`, cell)
	}
	return timeWithin(0, longestLimit)(withUnit(cell, t.pause.unit))
}

// readHeading looks at a line above the figures. One without separators may also be a title.
func (t *sizeTable) readHeading(titles []string, separated bool) error {
	size, pause, connection := column{index: absent}, column{index: absent}, column{index: absent}
	for i, title := range titles {
		word := lastWord(title)
		_, notTime := units.ParseDuration("1" + word)
		_, notSize := units.ParseSize("1" + word)
		found, unit := &connection, ""
		switch {
		case pauseTitle.MatchString(title) && notTime == nil:
			found, unit = &pause, word
		case pauseTitle.MatchString(title):
			found = &pause
		case notSize == nil:
			found, unit = &size, word
		case sizeTitle.MatchString(word):
			found, unit = &size, "B"
		case !connectionTitle.MatchString(title):
			continue
		}
		if found.index != absent {
			return fmt.Errorf("columns %d and %d could mean the same; rename or remove one", found.index+1, i+1)
		}
		*found = column{i, unit}
	}
	switch {
	case size.index != absent:
		t.size, t.pause, t.connection, t.width = size, pause, connection, len(titles)
	case separated && len(titles) > 1:
		return errors.New(`the heading names no size in a known unit; write it like "size_bytes,pause_ms", and start comments with #`)
	}
	return nil
}
