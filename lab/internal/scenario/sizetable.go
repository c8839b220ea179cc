package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"ssctl/internal/text/units"
	"ssctl/lab/internal/traffic"
)

var (
	sizeTitle       = regexp.MustCompile(`(?i)size|bytes|length`)
	bytesTitle      = regexp.MustCompile(`(?i)bytes.?(sent|out)`)
	pauseTitle      = regexp.MustCompile(`(?i)pause|idle|think|gap|delay|wait`)
	connectionTitle = regexp.MustCompile(`(?i)^conn`)
	sumLabel        = regexp.MustCompile(`(?i)^((grand |sub)?totals?|sum|average|mean):?$`)
	// inThousands would pass for a fraction of a byte.
	inThousands = regexp.MustCompile(`^\d{1,3}\.\d{3}$`)
)

// absent is the index of a column that the table does not have.
const absent = math.MaxInt

// sizeTable reads requests that are made in turn: the size of the response, the pause before the request, and its connection.
type sizeTable struct {
	table
	size, pause, connection column
	sumAt                   int // the line of a row such as "Total", which is no request

	connections traffic.Numbering[string]
	requests    []traffic.Request
}

func parseSizeTable(text string) ([]traffic.Request, error) {
	t := sizeTable{size: column{0, "B"}, pause: column{index: 1}, connection: column{index: 2}, connections: traffic.Numbering[string]{}}
	if err := t.each(text, t.add); err != nil {
		return nil, err
	}
	if len(t.requests) == 0 {
		return nil, errors.New("it holds no requests; write a size and a pause on each line, such as 15kB,200ms")
	}
	return t.requests, nil
}

func (t *sizeTable) add(row string) error {
	cells, width := t.cells(row), cmp.Or(t.width, 3)
	switch {
	case len(cells) == 0:
		return nil
	case len(t.requests) == 0 && !isFigures(cells) && !startsDigit(t.size.of(cells)) && (t.width == 0 || t.size.of(cells) != noSize):
		if search, err := t.title(row, cells); !search {
			return err
		}
		return t.readHeading(row, cells)
	case len(t.requests) > 0 && isSum(cells):
		t.sumAt = cmp.Or(t.sumAt, t.line)
		return nil
	case t.sumAt > 0:
		return fmt.Errorf("requests follow line %d, which looks like a sum; remove that line, or rename it", t.sumAt)
	case len(cells) > width:
		return fmt.Errorf(`it has more than %d columns; name them in a heading such as "size_bytes,pause_ms,note", and write numbers without commas`, width)
	case len(t.requests) == traffic.MostRequests:
		return fmt.Errorf("that is more than the limit of %d requests; shorten the file", traffic.MostRequests)
	case len(t.requests) == 0 && t.width == 0:
		t.settle(row)
	}
	bytes, sizeErr := t.parseSize(t.size.of(cells))
	pause, pauseErr := t.parsePause(t.pause.of(cells))
	connection := t.connections.Of(t.connection.of(cells))
	t.requests = append(t.requests, traffic.Request{Connection: connection, After: len(t.requests) - 1, Pause: pause, Bytes: cmp.Or(bytes, traffic.UsualHeaders)})
	return cmp.Or(sizeErr, pauseErr)
}

// isSum looks at a row's first label.
func isSum(cells []string) bool {
	label := slices.IndexFunc(cells, func(cell string) bool { return cell != "" && !startsDigit(cell) })
	return label >= 0 && len(cells[label]) < longestWord && sumLabel.MatchString(cells[label])
}

// noSize is how Apache logs a response without a body.
const noSize = "-"

// parseSize and parsePause quote only what starts as a number, since a wrong column may hold URLs.
func (t *sizeTable) parseSize(cell string) (int64, error) {
	switch unit, _ := units.ParseSize("1" + t.size.unit); {
	case cell == noSize:
		return 0, nil
	case !startsDigit(cell):
		return 0, errors.New("its size is missing, or is not a number; write it like 15kB")
	case unit == 1 && inThousands.MatchString(cell):
		return 0, ambiguousPoint(cell)
	}
	return sizeWithin(0, traffic.MostBytes)(t.figure(cell, t.size.unit))
}

func (t *sizeTable) parsePause(cell string) (time.Duration, error) {
	switch number, err := strconv.ParseFloat(cell, 64); {
	case cell == "":
		return 0, nil
	case !startsDigit(cell):
		return 0, errors.New("its pause is not a number; write it like 200ms")
	case err == nil && number != 0 && t.pause.unit == "":
		return 0, fmt.Errorf(`the pause %.40q has no unit; add ms or s, or a heading such as "size_bytes,pause_ms"`, cell)
	}
	return timeWithin(0, longestLimit)(t.figure(cell, t.pause.unit))
}

// readHeading looks at a line above the figures. One without separators may also be a title.
func (t *sizeTable) readHeading(row string, titles []string) error {
	size, pause, connection := column{index: absent}, column{index: absent}, column{index: absent}
	var mentionsBytes []int
	for i, title := range titles {
		title = title[:min(len(title), longestWord)]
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
			if bytesTitle.MatchString(title) {
				mentionsBytes = append(mentionsBytes, i)
			}
			continue
		}
		if found.index != absent {
			return fmt.Errorf("columns %d and %d could mean the same; rename or remove one", found.index+1, i+1)
		}
		*found = column{i, unit}
	}
	// Of nginx's body_bytes_sent and bytes_sent, the shorter has the headers too.
	if size.index == absent && len(mentionsBytes) > 0 {
		size = column{slices.MinFunc(mentionsBytes, func(a, b int) int { return len(titles[a]) - len(titles[b]) }), "B"}
	}
	switch {
	case size.index != absent:
		t.size, t.pause, t.connection, t.width = size, pause, connection, len(titles)
		t.settle(row)
	case strings.ContainsAny(row, separators) && len(titles) > 1:
		return errors.New(`the heading names no size in a known unit; write it like "size_bytes,pause_ms", and start comments with #`)
	}
	return nil
}
