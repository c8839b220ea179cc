package textfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestEveryWayOfSavingReadsTheSame(t *testing.T) {
	for name, raw := range map[string]string{
		"plain":            "1\né\n",
		"BOM and CRLF":     "\xef\xbb\xbf1\r\né\r\n",
		"CR":               "1\ré\r",
		"UTF-16LE":         "\xff\xfe1\x00\r\x00\n\x00\xe9\x00\n\x00",
		"UTF-16BE":         "\xfe\xff\x001\x00\n\x00\xe9\x00\n",
		"UTF-16LE, no BOM": "1\x00\n\x00\xe9\x00\n\x00",
		"UTF-16BE, no BOM": "\x001\x00\n\x00\xe9\x00\n",
	} {
		if got, err := Decode([]byte(raw)); err != nil || got != "1\né\n" {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestUnreadableFilesAreInputErrorsThatSayWhy(t *testing.T) {
	dir := t.TempDir()
	for name, content := range map[string]string{"latin1": "ok\ncaf\xe9\n", "long": "12345678901", "cut": "\xff\xfe1"} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for name, want := range map[string]string{
		"latin1": "latin1: line 2", "long": "limit of 10 B", "cut": "middle of a character", "absent": "no such file", ".": "directory",
	} {
		_, err := Read(filepath.Join(dir, name), 10)
		if !errors.Is(err, fs.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v; want an input error with %q", name, err, want)
		}
	}
}
