package main

import (
	"os"
	"path/filepath"
	"testing"
)

func TestThePageOfParametersIsCurrent(t *testing.T) {
	page, err := os.ReadFile(filepath.Join("../..", referencePath))
	if err != nil || string(page) != reference() {
		t.Errorf("docs/parameters.md is stale; run: make generate (%v)", err)
	}
}
