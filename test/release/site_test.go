package release_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/netip"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/cilium/ebpf"

	"ssctl/internal/linux/namespaces"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
	"ssctl/maps"
)

// site is a store, and two namespaces whose default was reno before ssctl came.
type site struct {
	*testing.T
	loader.Host
	name            string
	applied, byHand *kerneltest.NetNS
}

// ssctl runs a command line in which @CC stands for the site's name.
func (s *site) ssctl(ns *kerneltest.NetNS, binary, line string) (output string) {
	s.Helper()
	words := append([]string{binary, "--bpffs", s.BPFFS}, strings.Fields(strings.ReplaceAll(line, "@CC", s.name))...)
	ns.Do(s, func() { output = run(s.T, "/", words...) })
	return output
}

// connect sends a byte from a client that runs the default to a server that runs Reno.
func (s *site) connect(ns *kerneltest.NetNS) (client, server net.Conn) {
	ns.Do(s, func() {
		listener := must.Get((&net.ListenConfig{Control: kerneltest.Choose("reno")}).Listen(s.Context(), "tcp4", "127.0.0.1:0"))
		defer listener.Close()
		client = must.Get(net.Dial("tcp4", listener.Addr().String()))
		server = must.Get(listener.Accept())
	})
	s.Cleanup(func() { kerneltest.HangUp(client, server) })
	exchange(client, server)
	return client, server
}

// exchange ends with the answer, which acknowledges all that the client has sent.
func exchange(client, server net.Conn) {
	for _, ends := range [][2]net.Conn{{client, server}, {server, client}} {
		must.Get(ends[0].Write([]byte("x")))
		must.Get(io.ReadFull(ends[1], make([]byte, 1)))
	}
}

// listen selects a congestion control on a listener. Each call of accept opens a connection to it.
func (s *site) listen(name string) (accept func() (client, server *net.TCPConn)) {
	config := net.ListenConfig{Control: kerneltest.Choose(s.name + name)}
	config.SetMultipathTCP(false)
	var listener net.Listener
	s.applied.Do(s, func() { listener = must.Get(config.Listen(s.Context(), "tcp4", "127.0.0.1:0")) })
	s.Cleanup(func() { _ = listener.Close() })
	return func() (client, server *net.TCPConn) {
		s.applied.Do(s, func() {
			client = must.Get((&net.Dialer{Control: kerneltest.Choose("reno")}).Dial("tcp4", listener.Addr().String())).(*net.TCPConn)
			server = must.Get(listener.Accept()).(*net.TCPConn)
		})
		s.Cleanup(func() { kerneltest.HangUp(client, server) })
		return client, server
	}
}

// download has the server use its window, and ends with all of that acknowledged.
func download(client, server *net.TCPConn) {
	const size = 2_000_000
	go func() { _, _ = server.Write(make([]byte, size)) }()
	must.Get(io.ReadFull(client, make([]byte, size)))
	exchange(server, client)
}

// save writes a record as the releases lay it out. Bit 63 of the cookie marks that of a prefix.
func (s *site) save(name string, mark uint64, destination string, lostMillis uint32) {
	paths := must.Get(ebpf.LoadPinnedMap(must.Get(filepath.Glob(filepath.Join(s.BPFFS, "ssctl", s.name+name, "paths-*")))[0], nil))
	defer paths.Close()
	type key struct {
		cookie      uint64
		destination [16]byte
	}
	type value struct {
		bytes, seenMicros              uint64
		lostMillis, _, minRTTMicros, _ uint32
	}
	s.applied.Do(s, func() {
		must.OK(s, paths.Put(key{must.Get(namespaces.Cookie()) | mark, netip.MustParseAddr(destination).As16()},
			value{bytes: 128_000, seenMicros: uint64(maps.Now().Microseconds()), lostMillis: lostMillis, minRTTMicros: 50_000}))
	})
}

// mayChange matches what passes with time, names the build, describes a parameter, or shows other tests.
var mayChange = regexp.MustCompile(`^get .*\.(default|range|help)$|^status\.(defaults|draining|elsewhere|problems|unreachable)|` +
	`\.(build|version|changed\[\d+\]|users|old_users|age_seconds|idle_seconds|seconds)$`)

// facts returns every value that these reading commands show, by its place in their JSON.
func (s *site) facts(binary string, lines []string) map[string]string {
	facts := map[string]string{}
	for _, line := range lines {
		flatten(facts, line, json.RawMessage(s.ssctl(s.applied, binary, line+" -o json")))
	}
	return facts
}

func flatten(facts map[string]string, place string, value json.RawMessage) {
	var object map[string]json.RawMessage
	var list []json.RawMessage
	switch {
	case json.Unmarshal(value, &object) == nil:
		for key, member := range object {
			flatten(facts, place+"."+key, member)
		}
	case json.Unmarshal(value, &list) == nil:
		for i, item := range list {
			parameter := struct{ Key string }{fmt.Sprint(i)} // Parameters may come in another order.
			_ = json.Unmarshal(item, &parameter)
			flatten(facts, place+"["+parameter.Key+"]", item)
		}
	case !mayChange.MatchString(place):
		facts[place] = string(value)
	}
}

func (s *site) started(name string) uint64 {
	r := must.Get(s.Open(name))
	defer r.Close()
	return must.Get(r.Counts())["total.flows_started"]
}
