package main

import (
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"ssctl/cmd/ssctl/internal/exporter"
	"ssctl/metrics"
)

const serveHelp = `Export metrics to Prometheus.

  /metrics        counters, histograms and parameters of every loaded congestion control
  /metrics/flows  the state of the busiest flows, with their addresses
  /trials         what 'ssctl compare -o json' would show, for 'ssctl compare URL'
  /-/healthy      answers as long as the exporter runs

The exporter only reads, and follows loads, upgrades and unloads by itself. /metrics needs no
capability, only the right to read the pins. /metrics/flows needs CAP_BPF.`

func serveCommand(e *env) *cobra.Command {
	var o exporter.Options
	cmd := &cobra.Command{
		Use: "serve", Short: "Export metrics to Prometheus", Long: serveHelp,
		Example: "  sudo ssctl serve\n  sudo ssctl serve --web.listen-address :9406 --web.config.file web.yml --flows.limit 0",
		Args:    noArguments, ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(*cobra.Command, []string) error {
			return exporter.Serve(e.ctx, e.host(), o, slog.New(slog.NewTextHandler(e.stderr, nil)))
		},
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&o.Addresses, "web.listen-address", []string{"127.0.0.1:9406"}, "listen on `HOST:PORT`; repeat for more than one")
	flags.BoolVar(&o.SystemdSocket, "web.systemd-socket", false, "listen on the sockets that systemd passes instead")
	flags.StringVar(&o.ConfigFile, "web.config.file", "", "read TLS and authentication settings from `FILE`")
	durationFlag(cmd, &o.Timeout, "web.timeout", 10*time.Second, "cut off a client that takes longer than `TIME` to ask, or to take the answer")
	flags.UintVar(&o.FlowLimit, "flows.limit", 100, "export at most `N` flows on /metrics/flows; 0 removes the route")
	flags.UintVar(&o.ArmLimit, "arms.limit", metrics.DefaultArmLimit, "export times and counts of start-up for at most `N` arms of trials")
	cmd.MarkFlagsMutuallyExclusive("web.listen-address", "web.systemd-socket")
	return cmd
}
