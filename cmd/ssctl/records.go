package main

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"ssctl/loader"
)

// savedDocument is what the record of a path and that of a prefix have in common.
type savedDocument struct {
	Namespace       string  `json:"namespace,omitempty"`
	NamespaceCookie uint64  `json:"namespace_cookie"`
	Bytes           uint64  `json:"bytes"`
	MinRTT          float64 `json:"min_rtt_seconds"`
	Age             float64 `json:"age_seconds"`
	State           string  `json:"state"`
	Device          uint32  `json:"device,omitzero"`
}

// savedState calls a record ready unless it has expired, or is unavailable for the given reason.
func savedState(expired, unavailable bool, reason string) string {
	switch {
	case expired:
		return "expired"
	case unavailable:
		return reason
	default:
		return "ready"
	}
}

func (d savedDocument) row(cc, key string) []string {
	rounded := func(seconds float64, to time.Duration) string {
		return time.Duration(seconds * float64(time.Second)).Round(to).String()
	}
	bytes, minRTT := "-", "-"
	if d.Bytes > 0 {
		bytes, minRTT = strconv.FormatUint(d.Bytes, 10), rounded(d.MinRTT, time.Microsecond)
	}
	if d.Device != 0 {
		key += fmt.Sprint("%", d.Device)
	}
	return []string{cc, key, bytes, minRTT, rounded(d.Age, time.Second), d.State, cmp.Or(d.Namespace, "unknown")}
}

// savedRecords makes the commands that list and flush one kind of record.
type savedRecords[D interface{ cells() []string }] struct {
	// one and several name the records, and key heads the column that tells them apart.
	one, several, key string
	// columns explains the table, and none stands in for an empty one.
	columns, none string
	list          func(loader.Host, []string) ([]D, error)
	flush         func(*loader.Session, ...string) (int, error)
}

func (r savedRecords[D]) listCommand(e *env) *cobra.Command {
	short := "Show the " + r.several + " of some or all congestion controls"
	cmd := &cobra.Command{Use: "list [NAME...]", Short: short, Long: short + ". " + r.columns, ValidArgsFunction: e.completeLoaded}
	output := outputFlag(cmd)
	cmd.RunE = func(_ *cobra.Command, names []string) error {
		documents, err := r.list(e.host(), names)
		switch {
		case err != nil:
			return err
		case *output == formatJSON:
			return writeJSON(e.stdout, append([]D{}, documents...))
		case len(documents) == 0:
			e.printf("%s", r.none)
			return nil
		}
		rows := table{{"NAME", r.key, "BYTES", "MIN RTT", "AGE", "STATE", "NAMESPACE"}}
		for _, d := range documents {
			rows.add(d.cells()...)
		}
		return rows.write(e.stdout)
	}
	return cmd
}

func (r savedRecords[D]) flushCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use: "flush [NAME...]", Short: "Forget the " + r.several + " of some or all congestion controls", ValidArgsFunction: e.completeLoaded,
		RunE: func(_ *cobra.Command, names []string) error {
			return e.host().Update(e.ctx, func(s *loader.Session) error {
				flushed, err := r.flush(s, names...)
				if err == nil {
					e.printf("Forgot %s.", counted(flushed, r.one, r.several))
				}
				return err
			})
		},
	}
}
