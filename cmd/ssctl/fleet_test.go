package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"strings"
	"testing"

	"ssctl/internal/testing/must"
)

func TestAHostThatGivesNoWholeAnswerIsNamedAndTheOthersAreShown(t *testing.T) {
	good := string(must.Get(os.ReadFile("internal/trial/testdata/first-release.json")))
	hosts := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/silent":
			<-r.Context().Done()
		case "/empty":
		case "/cut":
			w.Header().Set("Content-Length", strconv.Itoa(len(good)))
			_, _ = io.WriteString(w, good[:len(good)/2])
		case "/page":
			_, _ = io.WriteString(w, "<html>")
		case "/moved":
			http.Redirect(w, r, "/trials", http.StatusFound)
		default:
			http.NotFound(w, r)
		}
	}))
	defer hosts.Close()
	for route, want := range map[string]string{
		"/silent": "it did not answer within 100ms", "/empty": "it is empty", "/cut": "its answer was cut short", "/page": "invalid character",
		"/moved": "302 Found", "/trials": "an older version",
	} {
		timeout := must.Patience.String()
		if route == "/silent" {
			timeout = "100ms"
		}
		got := ssctl(t, "compare", "--timeout", timeout, "internal/trial/testdata/first-release.json", strings.Replace(hosts.URL, "//", "//user:secret@", 1)+route)
		if got.status != exitFailed || got.stdout == "" || !strings.Contains(got.stderr, route+": ") || !strings.Contains(got.stderr, want) || strings.Contains(got.stderr, "secret") {
			t.Errorf("%s: %+v", route, got)
		}
	}
}
