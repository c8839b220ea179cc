package exporter

import (
	"bytes"
	"log/slog"
	"net/http"
	"strconv"

	"golang.org/x/sync/singleflight"

	"ssctl/cmd/ssctl/internal/trial"
	"ssctl/loader"
)

// trials serves the host's report. As with scrapes, requests that overlap share one reading.
func trials(host loader.Host, log *slog.Logger) http.HandlerFunc {
	var readings singleflight.Group
	waiting := make(chan struct{}, scrapesAtOnce)
	return func(w http.ResponseWriter, _ *http.Request) {
		select {
		case waiting <- struct{}{}:
			defer func() { <-waiting }()
		default:
			http.Error(w, "Too many requests are under way.", http.StatusServiceUnavailable)
			return
		}
		shared, err, _ := readings.Do("", func() (any, error) { return report(host) })
		if err != nil {
			log.Error("Cannot read the trials.", "err", err)
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		text, _ := shared.([]byte)
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Content-Length", strconv.Itoa(len(text)))
		_, _ = w.Write(text) // The client notices.
	}
}

func report(host loader.Host) ([]byte, error) {
	all, err := host.Trials()
	if err != nil {
		return nil, err
	}
	var d trial.Document
	if d.Trials, err = trial.Find(all, nil, false, trial.Options{Confidence: trial.UsualConfidence}); err != nil {
		return nil, err
	}
	var text bytes.Buffer
	err = d.Write(&text)
	return text.Bytes(), err
}
