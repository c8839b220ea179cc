package scenario

import (
	"bufio"
	"encoding/csv"
	"errors"
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
)

const (
	mostRowBytes = 1e6 // a URL may hold a whole picture
	// Longer cells are neither titles nor figures.
	longestWord = 200
	// mostTitleLines may stand above a table's figures, besides comments. Only so many comments are searched for a heading.
	mostTitleLines = 1000
	mostColumns    = 1000 // in a heading
)

// table cuts text into rows of cells, as spreadsheets, logs and people write them.
type table struct {
	separator byte // that of the heading or of the first figures; zero if there is none yet, or only spaces
	width     int  // of the heading, if there is one
	line      int  // the number of the row's first line

	titles, comments int // above the figures

	// A point before three digits may separate thousands where decimals have a comma.
	doubtful      error
	pointIsProven bool

	row    strings.Reader
	buffer *bufio.Reader
	csv    *csv.Reader
}

// lines takes any line ends.
func lines(text string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for start, i := 0, 0; start < len(text); i++ {
			if i < len(text) && text[i] != '\n' && text[i] != '\r' {
				continue
			}
			if !yield(text[start:i]) {
				return
			}
			if strings.HasPrefix(text[i:], "\r\n") {
				i++
			}
			start = i + 1
		}
	}
}

// each calls read for each row that is not blank, and stops at the first that it refuses. A quoted cell may span lines.
func (t *table) each(text string, read func(row string) error) (err error) {
	var open strings.Builder
	number := 0
	for line := range lines(text) {
		if number++; open.Len() == 0 {
			t.line = number
		}
		switch {
		case open.Len()+len(line) > mostRowBytes:
			err = fmt.Errorf("it is longer than the limit of %s; write one row a line, and close each quote", units.Size(mostRowBytes))
		case strings.IndexByte(line, 0) >= 0:
			err = errors.New("it is neither UTF-8 nor UTF-16 text; save the file as UTF-8")
		case open.Len() > 0 && strings.Count(line, `"`)%2 == 0, open.Len() == 0 && leavesQuoteOpen(line):
			open.WriteString(line + "\n")
		case open.Len() > 0:
			err = read(strings.TrimSpace(open.String() + line))
			open.Reset()
		case strings.TrimSpace(line) != "":
			err = read(strings.TrimRightFunc(line, unicode.IsSpace))
		}
		if err != nil {
			return t.refuse(err)
		}
	}
	if open.Len() > 0 {
		return t.refuse(errors.New("a quote opens here and never closes"))
	}
	if t.pointIsProven {
		return nil
	}
	return t.doubtful
}

func (t *table) refuse(err error) error { return invalid.Errorf("line %d: %w", t.line, err) }

// leavesQuoteOpen leaves out a lone quote that does not start a cell, such as one for inches or in a comment.
func leavesQuoteOpen(line string) bool {
	if strings.Count(line, `"`)%2 == 0 || isComment(line) {
		return false
	}
	before := strings.TrimRight(line[:strings.LastIndexByte(strings.ReplaceAll(line, `""`, "__"), '"')+1], `"`)
	before = strings.TrimRight(before, " ")
	return before == "" || strings.ContainsAny(before[len(before)-1:], separators)
}

const separators = ",;\t|"

// spreadsheetError, such as #DIV/0!, would pass for a comment and shift all later rows.
var spreadsheetError = regexp.MustCompile(`^#([A-Z/0]+[!?]|N/A)\s*([,;\t|]|$)`)

func isSpreadsheetError(text string) bool {
	return len(text) > 1 && text[1] >= 'A' && text[1] <= 'Z' && spreadsheetError.MatchString(text[:min(len(text), 12)])
}

func isComment(row string) bool {
	row = strings.TrimSpace(row)
	return strings.HasPrefix(row, "#") && !isSpreadsheetError(row)
}

// commentAt returns where a row's comment starts, or its length. A # within a word, as in a URL, starts none.
func commentAt(row string) int {
	if strings.IndexByte(row, '#') < 0 {
		return len(row)
	}
	quoted, cell, last := false, 0, strings.LastIndexAny(row, separators)
	for i := range len(row) {
		switch c := row[i]; {
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '#' && !isSpreadsheetError(row[i:]):
			spaced := i == 0 || row[i-1] == ' ' || row[i-1] == '\t' || i+1 == len(row) || row[i+1] == ' '
			if spaced || i > last && startsDigit(row[cell:min(i, cell+3)]) {
				return i
			}
		case strings.IndexByte(separators, c) >= 0:
			cell = i + 1
		}
	}
	return len(row)
}

// separatorOf prefers the table's own, so that a cell may hold any other.
func (t *table) separatorOf(row string) (separator byte) {
	if t.separator != 0 && strings.IndexByte(row, t.separator) >= 0 {
		return t.separator
	}
	quoted := false
	for i := range len(row) {
		switch c := row[i]; {
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == ',' && strings.HasPrefix(row[i+1:], "\t"):
			return c
		case c == ',':
			separator = c
		case c == ';', c == '\t', c == '|':
			return c
		}
	}
	return separator
}

// cells drops a row's comment and the empty cells at its end. They last until the next call.
func (t *table) cells(row string) (cells []string) {
	if isComment(row) {
		return nil
	}
	end := commentAt(row)
	// What fills the heading's columns is no comment.
	if end < len(row) && t.width > 0 && len(t.split(row[:end])) < t.width && len(t.split(row)) == t.width && t.separator != 0 {
		end = len(row)
	}
	cells = t.split(row[:end])
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

func (t *table) split(row string) (cells []string) {
	if t.separator != '\t' {
		row = strings.TrimSpace(row)
	}
	if separator := t.separatorOf(strings.TrimSpace(row)); separator == 0 {
		cells = words(strings.TrimSpace(row))
	} else {
		if t.csv == nil {
			t.buffer = bufio.NewReader(&t.row)
			t.csv = csv.NewReader(t.buffer) // it keeps this buffer, so one reader serves all rows
			t.csv.FieldsPerRecord, t.csv.LazyQuotes, t.csv.ReuseRecord = -1, true, true
		}
		t.row.Reset(row)
		t.buffer.Reset(&t.row)
		t.csv.Comma, t.csv.TrimLeadingSpace = rune(separator), separator != '\t'
		cells, _ = t.csv.Read() // with lazy quotes and any number of fields, it takes any row
	}
	for i, cell := range cells {
		cells[i] = strings.TrimFunc(cell, func(r rune) bool { return r == '"' || unicode.IsSpace(r) })
	}
	return cells
}

// words cuts a row at its spaces. A unit stays with its number, as in "1 s  10 Mbit/s", and with its title if it is in brackets.
func words(row string) (cells []string) {
	if !strings.ContainsFunc(row, unicode.IsSpace) {
		return []string{row}
	}
	bare := false // the last cell may yet get its unit
	for word := range strings.FieldsSeq(row) {
		isUnit := word[0] == '(' || word[0] == '['
		if startsDigit(row) {
			isUnit = !strings.ContainsFunc(word, func(r rune) bool { return r != '/' && !unicode.IsLetter(r) })
		}
		if bare = !bare || !isUnit; bare {
			cells = append(cells, word)
		} else {
			cells[len(cells)-1] += " " + word
		}
	}
	return cells
}

// settle takes the row's separator for the table's.
func (t *table) settle(row string) {
	t.separator = t.separatorOf(strings.TrimSpace(row[:commentAt(row)]))
}

// title counts a row above the figures. It reports whether that is worth searching for a heading.
func (t *table) title(row string, cells []string) (bool, error) {
	if !isComment(row) && len(cells) > 0 {
		if t.titles++; t.titles > mostTitleLines {
			return false, fmt.Errorf("none of the first %d rows starts with a number; write a heading, and start comments with #", mostTitleLines)
		}
		return len(cells) <= mostColumns, nil
	}
	t.comments++
	return t.comments <= mostTitleLines && len(row) <= longestWord, nil
}

func startsDigit(cell string) bool {
	number, _ := units.CutNumber(cell[:min(len(cell), 3)])
	return number != ""
}

// isFigures tells a row from a heading, and from a title that may have a date in it.
func isFigures(cells []string) bool {
	return slices.ContainsFunc(cells[:min(len(cells), 2)], startsDigit)
}

// column is where a figure stands in a row, and its unit if it has none of its own.
type column struct {
	index int
	unit  string
}

func (c column) of(cells []string) string {
	if c.index < len(cells) {
		return cells[c.index]
	}
	return ""
}

// figure returns a cell as package units reads it.
func (t *table) figure(cell, unit string) string {
	if len(cell) > longestWord {
		return cell[:longestWord] + "..."
	}
	number, rest := units.CutNumber(cell)
	whole, decimals, hasPoint := strings.Cut(number, ".")
	switch {
	case number == "":
		return cell
	case strings.HasPrefix(rest, ",") && !hasPoint:
		// "1,500" may as well be fifteen hundred.
		if decimals, after := units.CutNumber(rest[1:]); decimals != "" && (len(decimals) != 3 || number == "0") {
			number, rest = number+"."+decimals, after
		}
	case !hasPoint:
	case len(decimals) != 3 || len(whole) > 3 || whole == "" || whole[0] == '0':
		t.pointIsProven = true
	case t.separator == ';' && t.doubtful == nil:
		t.doubtful = t.refuse(ambiguousPoint(cell))
	}
	if rest == "" {
		rest = unit
	}
	return number + rest
}

// bare reads a cell that is only a number.
func (t *table) bare(cell string) (float64, bool) {
	cell = strings.TrimSpace(cell)
	if number, rest := units.CutNumber(cell); number == "" || rest != "" || len(cell) > longestWord {
		return 0, false
	}
	if t.separator == ';' && !t.pointIsProven {
		t.figure(cell, "") // weighs its point
	}
	value, err := strconv.ParseFloat(cell, 64)
	return value, err == nil && value >= 0
}

func ambiguousPoint(cell string) error {
	return fmt.Errorf("the point in %q is ambiguous; write nothing between thousands, and decimals with other than three digits", cell)
}

var unitWord = regexp.MustCompile(`\pL+(/\pL+)?[)\]]?$`)

// lastWord finds the unit at the end of a title: "time_ms", "Rate (Mbit/s)", "kbps". In "RATE_MBPS" the capitals say nothing.
func lastWord(title string) string {
	if len(title) > longestWord {
		return ""
	}
	word := strings.TrimRight(unitWord.FindString(title), ")]")
	if title == strings.ToUpper(title) && strings.HasSuffix(word, "BPS") {
		return strings.ToLower(word)
	}
	return word
}
