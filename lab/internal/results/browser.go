package main

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"ssctl/internal/testing/chromium"
	"ssctl/internal/testing/nginx"
	"ssctl/internal/text/units"
	"ssctl/lab"
)

// startPage is opened from disk. It lets the browser finish starting, and then loads the page from the server in its
// fragment. The frame's open document holds back the load event, at which the browser would end.
const startPage = `<iframe id="page"></iframe><script>
page.contentDocument.open();
setTimeout(() => page.src = "https://" + location.hash.slice(1), 2000);
</script>`

// browserPage returns a page with style sheets, scripts and images, all of them padding.
func browserPage() (files map[string][]byte, total int64) {
	files = map[string][]byte{}
	padded := func(before string, size int, after string) []byte {
		total += int64(size)
		return []byte(before + strings.Repeat("x", size-len(before)-len(after)) + after)
	}
	page := `<!doctype html><link rel="icon" href="data:,">`
	for _, kind := range []struct {
		suffix, tag, before, after string
		count, size                int
	}{
		{"css", `<link rel="stylesheet" href="%s">`, "/*", "*/", 2, 30e3},
		{"js", `<script src="%s"></script>`, "/*", "*/", 3, 90e3},
		{"svg", `<img src="%s">`, `<svg xmlns="http://www.w3.org/2000/svg"><!--`, "--></svg>", 5, 50e3},
	} {
		for i := range kind.count {
			name := fmt.Sprintf("%d.%s", i, kind.suffix)
			files[name], page = padded(kind.before, kind.size, kind.after), page+fmt.Sprintf(kind.tag, name)
		}
	}
	files["index.html"] = padded(page+"<!--", 40e3, "-->")
	return files, total
}

// runBrowser takes the flags of several paths, with semicolons between them.
func (s *sheet) runBrowser(e experiment) (all outcome, err error) {
	dir, err := os.MkdirTemp("", "ssctl-site")
	if err != nil {
		return all, err
	}
	defer os.RemoveAll(dir)
	files, total := browserPage()
	programs, err := browserFlags(dir, files)
	if err != nil {
		return all, err
	}
	for flags := range strings.SplitSeq(e.flags, ";") {
		e.flags = flags
		o, err := s.bench(e, programs...)
		if err != nil {
			return all, err
		}
		name := fmt.Sprintf("%s, %.0f ms", units.Rate(o.Paths[0].RateBits), o.Paths[0].RTTSeconds*1e3)
		if partial, _ := count(func(run *lab.Run) bool { return run.Exchange == nil || run.Exchange.Bytes < total }, o.Results...); partial > 0 {
			return all, fmt.Errorf("the browser did not load the whole page in %d runs at %s", partial, name)
		}
		all.join(name, o)
	}
	return all, nil
}

func writeBrowser(s *sheet) error {
	files, total := browserPage()
	s.say("The page is %d files of %s in all. Each cell has the median milliseconds from the browser's first SYN to the last data, "+
		"and the segments resent. The browser has finished starting by then.", len(files), units.Size(total))
	s.show(s.of("").grid("Path", func(r *lab.Result) string {
		return fmt.Sprintf("%.0f%s / %.0f", onWire.at(s.of(""), r)*1e3, doubt(r), r.RetransmittedSegments.Median)
	}))
	return nil
}

// browserFlags writes the site into dir, and returns the flags that run nginx and the browser on it.
// They name it as $SITE, so that the command on the results page stays the same.
func browserFlags(dir string, files map[string][]byte) ([]string, error) {
	files["start.html"] = []byte(startPage)
	server, err := nginx.Site{Listen: "443", TLS: true, Files: files}.Command(dir)
	if err != nil {
		return nil, err
	}
	// The programs stay with root, who owns the site and the unpacked nginx.
	err = cmp.Or(os.Setenv("SITE", dir), os.Unsetenv("SUDO_UID"))
	return []string{
		"--server", "nginx " + strings.ReplaceAll(strings.Join(server.Args[1:], " "), dir, `"$SITE"`),
		"--client", `export HOME=$(mktemp -d -p "$SITE") TMPDIR="$SITE"; ` + strings.Join(chromium.Command(), " ") +
			` --user-data-dir="$HOME" --ignore-certificate-errors --dump-dom "file://$SITE/start.html#$SSCTL_SERVER"`,
	}, err
}

// findBrowserPrograms fails before anything is measured if one is missing.
func findBrowserPrograms() error {
	for _, program := range []string{"nginx", chromium.Command()[0]} {
		if _, err := exec.LookPath(program); err != nil {
			return fmt.Errorf("%w; run 'sudo make deps'", err)
		}
	}
	return nil
}
