// Package chromium says how tests and benchmarks start a headless browser. scripts/install-deps provides the program.
package chromium

import "os"

// Command returns the program and its flags. The caller adds an empty --user-data-dir, what to do, and the page.
func Command() []string {
	// Left alone, the browser would look for updates and accounts in the background.
	words := []string{
		"chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
		"--disable-background-networking", "--disable-component-update", "--disable-sync",
	}
	if os.Geteuid() == 0 {
		// It refuses to start as root otherwise.
		words = append(words, "--no-sandbox")
	}
	return words
}
