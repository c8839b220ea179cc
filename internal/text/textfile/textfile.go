// Package textfile reads text however an editor saved it.
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
)

// Read returns the file's text as [ReadFrom] does.
func Read(name string, limit int64) (string, error) {
	file, err := os.Open(name)
	if err != nil {
		return "", Unreadable(name, err)
	}
	defer file.Close()
	return ReadFrom(file, name, limit)
}

// ReadArgument is [Read] for a command's argument, where "-" stands for stdin unless that is nil.
// It also returns what messages should call the text.
func ReadArgument(argument string, stdin io.Reader, limit int64) (name, text string, err error) {
	if argument != "-" || stdin == nil {
		text, err = Read(argument, limit)
		return argument, text, err
	}
	name = "standard input"
	text, err = ReadFrom(stdin, name, limit)
	return name, text, err
}

// Unreadable is the error for a file or directory that the user has named in vain.
func Unreadable(name string, err error) error {
	if pathError, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathError.Err
	}
	return invalid.Errorf("cannot read %s: %w", name, err)
}

// ReadFrom returns the text as [Decode] does, and refuses more than limit bytes. Its errors say name.
func ReadFrom(source io.Reader, name string, limit int64) (string, error) {
	raw, err := io.ReadAll(io.LimitReader(source, limit+1))
	if err != nil {
		return "", Unreadable(name, err)
	}
	if int64(len(raw)) > limit {
		return "", invalid.Errorf("%s is larger than the limit of %s; shorten it", name, units.Size(limit))
	}
	text, err := Decode(raw)
	if err != nil {
		return "", invalid.Errorf("%s: %w", name, err)
	}
	return text, nil
}

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// Decode turns UTF-8 or UTF-16 with any line ends into UTF-8 with "\n" and no byte-order mark.
func Decode(raw []byte) (string, error) {
	if order, ok := utf16Order(raw); ok {
		if len(raw)%2 != 0 {
			return "", invalid.Errorf("the UTF-16 text ends in the middle of a character; save the file again as UTF-8")
		}
		var err error
		if raw, err = unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Bytes(raw); err != nil {
			return "", invalid.Errorf("broken UTF-16 (%w); save the file again as UTF-8", err)
		}
	}
	text := lineEnds.Replace(strings.TrimLeft(string(raw), "\ufeff"))
	number := 0
	for line := range strings.Lines(text) {
		number++
		if !utf8.ValidString(line) || strings.ContainsRune(line, 0) {
			return "", invalid.Errorf("line %d is neither UTF-8 nor UTF-16 text; save the file as UTF-8", number)
		}
	}
	return text, nil
}

// NewReader streams UTF-8 or UTF-16 as UTF-8 without a byte-order mark, for text too large to hold.
// It keeps line ends, and replaces what is no character.
func NewReader(r io.Reader) io.Reader {
	buffered := bufio.NewReader(r)
	start, _ := buffered.Peek(2) // whoever reads on meets the error again
	if order, ok := utf16Order(start); ok {
		return unicode.UTF16(order, unicode.UseBOM).NewDecoder().Reader(buffered)
	}
	return unicode.UTF8BOM.NewDecoder().Reader(buffered)
}

// utf16Order recognises UTF-16 by its mark or, lacking one, by the zero half of a first ASCII character.
func utf16Order(raw []byte) (unicode.Endianness, bool) {
	switch {
	case len(raw) < 2:
		return unicode.LittleEndian, false
	case bytes.HasPrefix(raw, []byte{0xfe, 0xff}), raw[0] == 0 && raw[1] != 0:
		return unicode.BigEndian, true
	}
	return unicode.LittleEndian, bytes.HasPrefix(raw, []byte{0xff, 0xfe}) || raw[0] != 0 && raw[1] == 0
}
