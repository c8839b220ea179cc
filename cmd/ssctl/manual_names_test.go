package main

import (
	"io/fs"
	"regexp"
	"strings"
	"testing"
)

var (
	testMention     = regexp.MustCompile(`\bTest[A-Z]\w*`)
	testDeclaration = regexp.MustCompile(`(?m)^func (Test\w+)\(`)
)

func TestEveryTestThatTheManualNamesExists(t *testing.T) {
	read := func(name string) string {
		text, err := fs.ReadFile(checkout, name)
		if err != nil {
			t.Fatal(err)
		}
		return string(text)
	}
	declared := map[string]bool{"TestSoak": true} // the prefix of long tests
	err := fs.WalkDir(checkout, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && (name == ".git" || name == ".cache") {
			return fs.SkipDir
		}
		if strings.HasSuffix(name, "_test.go") {
			for _, match := range testDeclaration.FindAllStringSubmatch(read(name), -1) {
				declared[match[1]] = true
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, page := range readManual(t) {
		for _, name := range testMention.FindAllString(read(page.path), -1) {
			if !declared[name] {
				t.Errorf("%s names %s, which does not exist", page.path, name)
			}
		}
	}
}
