// Package exporter is the HTTP server behind "ssctl serve".
package exporter

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/prometheus/exporter-toolkit/web"

	"ssctl/cmd/ssctl/internal/fleet"
	"ssctl/flows"
	"ssctl/internal/text/invalid"
	"ssctl/loader"
	"ssctl/metrics"
)

const (
	// scrapesAtOnce bounds, for each route, the memory that clients which do not read can hold.
	scrapesAtOnce = 16
	// idleTimeout outlasts the usual scrape intervals, so that Prometheus keeps its connection.
	idleTimeout    = 2 * time.Minute
	maxHeaderBytes = 16 << 10
)

// Options are the flags of "ssctl serve".
type Options struct {
	Addresses     []string
	SystemdSocket bool
	ConfigFile    string
	// Timeout bounds reading a request, and answering it.
	Timeout time.Duration
	// FlowLimit is the most flows on /metrics/flows. With 0 there is no such route.
	FlowLimit uint
	// ArmLimit is as in [metrics.NewCollectorOfArms].
	ArmLimit uint
}

func (o Options) check() error {
	if o.Timeout <= 0 {
		return invalid.Errorf("--web.timeout is %v; give a time above 0, such as 10s", o.Timeout)
	}
	for _, address := range o.Addresses {
		if _, _, err := net.SplitHostPort(address); err != nil {
			return invalid.Errorf("cannot listen on %q; give HOST:PORT, or :PORT for every address", address)
		}
	}
	if err := web.Validate(o.ConfigFile); err != nil {
		return invalid.Errorf("--web.config.file %s: %w", o.ConfigFile, err)
	}
	return nil
}

// Serve answers until the context ends, and then lets the scrapes under way finish.
func Serve(ctx context.Context, host loader.Host, o Options, log *slog.Logger) error {
	if err := o.check(); err != nil {
		return err
	}
	if _, err := host.Names(); err != nil {
		log.Warn("Scrapes will fail until the pins can be read. Their group is enough for that.", "err", err)
	}
	host.Notify = func(remark string) { log.Warn(remark) }
	server := &http.Server{
		Handler:     routes(host, o, log),
		ReadTimeout: o.Timeout, WriteTimeout: o.Timeout, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
	}
	defer server.Close()
	ended := make(chan error, 1)
	go func() {
		ended <- web.ListenAndServe(server, &web.FlagConfig{
			WebListenAddresses: &o.Addresses, WebSystemdSocket: &o.SystemdSocket, WebConfigFile: &o.ConfigFile,
		}, log)
	}()
	select {
	case err := <-ended:
		if errors.Is(err, syscall.EADDRINUSE) {
			return fmt.Errorf("cannot serve: %w; the package's ssctl-exporter.service may be serving there already, or else choose another port with --web.listen-address", err)
		}
		return fmt.Errorf("cannot serve: %w", err)
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), o.Timeout)
	defer cancel()
	if err := server.Shutdown(grace); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return nil // Whoever is left has had their time.
}

func routes(host loader.Host, o Options, log *slog.Logger) http.Handler {
	scrape := func(all ...prometheus.Collector) http.Handler {
		registry := prometheus.NewRegistry()
		registry.MustRegister(all...)
		return promhttp.HandlerFor(registry, promhttp.HandlerOpts{
			ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelError), MaxRequestsInFlight: scrapesAtOnce,
			CoalesceGather: true,
		})
	}
	index := "ssctl\n\n/metrics\n" + fleet.Route + "\n"
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", scrape(metrics.NewCollectorOfArms(host, o.ArmLimit),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collectors.NewGoCollector()))
	if o.FlowLimit > 0 {
		mux.Handle("GET /metrics/flows", scrape(metrics.NewFlowCollector(host, flows.Filter{}, o.FlowLimit)))
		index += "/metrics/flows\n"
	}
	mux.Handle("GET "+fleet.Route, trials(host, log))
	mux.Handle("GET /-/healthy", plainText("ok\n"))
	mux.Handle("GET /{$}", plainText(index+"/-/healthy\n"))
	return mux
}

func plainText(text string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		fmt.Fprint(w, text)
	}
}
