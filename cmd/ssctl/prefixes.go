package main

import (
	"net/netip"

	"github.com/spf13/cobra"

	"ssctl/loader"
	"ssctl/maps"
)

const prefixColumns = `Each is a /24 or a /48.

Clients behind NAT64 stand under their IPv4 prefix. The index of a VRF follows a % sign.

BYTES is the bandwidth-delay product that a connection last saw there, if one has seen the bottleneck.
STATE is ready, expired after resume_lifetime, or withheld: a first window was lost there, so new
connections start with the kernel's.`

type prefixDocument struct {
	CC     string       `json:"cc"`
	Prefix netip.Prefix `json:"prefix"`
	savedDocument
}

func (d prefixDocument) cells() []string { return d.row(d.CC, d.Prefix.String()) }

func prefixesCommand(e *env) *cobra.Command {
	prefixes := savedRecords[prefixDocument]{
		one: "prefix", several: "prefixes", key: "PREFIX", columns: prefixColumns,
		none: "No prefix is known. glide keeps a record of each while it has learn=on.",
		list: listPrefixes, flush: (*loader.Session).FlushPrefixes,
	}
	return group("prefixes", "Show or forget what glide has learned about clients' prefixes", prefixes.listCommand(e), prefixes.flushCommand(e))
}

func listPrefixes(host loader.Host, names []string) (documents []prefixDocument, err error) {
	saved, err := host.SavedPrefixes(names...)
	for _, p := range saved {
		documents = append(documents, prefixDocument{p.Name, p.Prefix.Prefix, savedDocument{
			p.Namespace, p.NamespaceCookie, p.Bytes, p.MinRTT.Seconds(), (maps.Now() - p.Seen).Seconds(), savedState(p.Expired, p.Withheld, "withheld"), p.Device,
		}})
	}
	return documents, err
}
