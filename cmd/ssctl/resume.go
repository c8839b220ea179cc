package main

import (
	"cmp"
	"net/netip"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"ssctl/loader"
	"ssctl/maps"
)

type savedPathDocument struct {
	CC              string     `json:"cc"`
	Destination     netip.Addr `json:"destination"`
	Namespace       string     `json:"namespace,omitempty"`
	NamespaceCookie uint64     `json:"namespace_cookie"`
	Bytes           uint64     `json:"bytes"`
	MinRTT          float64    `json:"min_rtt_seconds"`
	Age             float64    `json:"age_seconds"`
	State           string     `json:"state"`
}

func resumeCommand(e *env) *cobra.Command {
	return group("resume", "Show or forget the paths that Careful Resume has saved", resumeListCommand(e), resumeFlushCommand(e))
}

func resumeListCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use: "list [NAME...]", Short: "Show the saved paths of some or all congestion controls", ValidArgsFunction: e.completeLoaded,
		Long: "Show the saved paths of some or all congestion controls. BYTES is what a path carried in one minimum RTT.",
	}
	output := outputFlag(cmd)
	cmd.RunE = func(_ *cobra.Command, names []string) error {
		saved, err := e.host().SavedPaths(names...)
		if err != nil {
			return err
		}
		documents := []savedPathDocument{}
		rows := table{{"NAME", "DESTINATION", "BYTES", "MIN RTT", "AGE", "STATE", "NAMESPACE"}}
		for _, p := range saved {
			age, state := maps.Now()-p.Seen, savedPathState(p)
			documents = append(documents, savedPathDocument{
				p.Name, p.Destination, p.Namespace, p.NamespaceCookie, p.Bytes, p.MinRTT.Seconds(), age.Seconds(), state,
			})
			rows.add(p.Name, p.Destination.String(), strconv.FormatUint(p.Bytes, 10), p.MinRTT.String(),
				age.Round(time.Second).String(), state, cmp.Or(p.Namespace, "unknown"))
		}
		switch {
		case *output == formatJSON:
			return writeJSON(e.stdout, documents)
		case len(saved) == 0:
			e.printf("No path is saved. A congestion control saves them while it has resume=on.")
			return nil
		default:
			return rows.write(e.stdout)
		}
	}
	return cmd
}

func savedPathState(p loader.SavedPath) string {
	switch {
	case p.Expired:
		return "expired"
	case p.InUse:
		return "in-use"
	default:
		return "ready"
	}
}

func resumeFlushCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use: "flush [NAME...]", Short: "Forget the saved paths of some or all congestion controls", ValidArgsFunction: e.completeLoaded,
		RunE: func(_ *cobra.Command, names []string) error {
			return e.host().Update(e.ctx, func(s *loader.Session) error {
				flushed, err := s.FlushPaths(names...)
				if err == nil {
					e.printf("Forgot %s.", counted(flushed, "saved path", "saved paths"))
				}
				return err
			})
		},
	}
}
