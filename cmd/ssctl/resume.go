package main

import (
	"net/netip"

	"github.com/spf13/cobra"

	"ssctl/loader"
	"ssctl/maps"
)

type savedPathDocument struct {
	CC          string     `json:"cc"`
	Destination netip.Addr `json:"destination"`
	savedDocument
}

func (d savedPathDocument) cells() []string { return d.row(d.CC, d.Destination.String()) }

func resumeCommand(e *env) *cobra.Command {
	paths := savedRecords[savedPathDocument]{
		one: "saved path", several: "saved paths", key: "DESTINATION",
		columns: "BYTES is what a path carried in one minimum RTT.",
		none:    "No path is saved. A congestion control saves them while it has resume=on.",
		list:    listSavedPaths, flush: (*loader.Session).FlushPaths,
	}
	return group("resume", "Show or forget the paths that Careful Resume has saved", paths.listCommand(e), paths.flushCommand(e))
}

func listSavedPaths(host loader.Host, names []string) (documents []savedPathDocument, err error) {
	saved, err := host.SavedPaths(names...)
	for _, p := range saved {
		documents = append(documents, savedPathDocument{p.Name, p.Destination, savedDocument{
			p.Namespace, p.NamespaceCookie, p.Bytes, p.MinRTT.Seconds(), (maps.Now() - p.Seen).Seconds(), savedState(p.Expired, p.InUse, "in-use"), p.Device,
		}})
	}
	return documents, err
}
