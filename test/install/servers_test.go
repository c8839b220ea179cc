package install_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"testing"
	"time"

	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/must"
	"ssctl/internal/testing/nginx"
	"ssctl/lab/emulator"
)

const (
	siteRTT  = 20 * time.Millisecond
	pageSize = 1 << 20
)

// site is a real server at one end of an emulated path.
type site struct {
	*testing.T
	*emulator.Link
	address string
	page    []byte
}

func newSite(t *testing.T) *site {
	s := &site{T: t, Link: must.Get(emulator.New(emulator.Path{Rate: 100e6, RTT: siteRTT, Buffer: 1e6})), page: make([]byte, pageSize)}
	t.Cleanup(func() { must.OK(t, s.Close()) })
	s.address = emulator.ReceiverAddr(false).Prev().String() + ":8080"
	rand.Read(s.page)
	return s
}

func (s *site) start(cmd *exec.Cmd) *exec.Cmd {
	cmd.Stderr = s.Output()
	must.OK(s, s.Sender.Do(cmd.Start))
	s.Cleanup(func() { _, _ = cmd.Process.Signal(syscall.SIGTERM), cmd.Wait() }) // so that it ends its workers
	return cmd
}

func (s *site) nginx(config nginx.Site) *exec.Cmd {
	config.Files = map[string][]byte{"page": s.page}
	dir := s.TempDir()
	cmd := must.Get(config.Command(dir))
	// Only a master process can reload.
	text := bytes.Replace(must.Get(os.ReadFile(dir+"/nginx.conf")), []byte("master_process off;"), []byte("user root;"), 1)
	must.OK(s, os.WriteFile(dir+"/nginx.conf", text, 0o600))
	return s.start(cmd)
}

// fetch runs a client until it has printed the page, and returns how long that took.
func (s *site) fetch(client ...string) (took time.Duration) {
	must.Await(s, "the page", func() bool {
		var got []byte
		cmd, began := exec.CommandContext(s.Context(), client[0], client[1:]...), time.Now()
		cmd.Env = []string{} // without a proxy
		err := s.Receiver.Do(func() (err error) {
			got, err = cmd.Output()
			return err
		})
		took = time.Since(began)
		return err == nil && bytes.Equal(got, s.page)
	})
	return took
}

// servers start one that accepts only once a request has come, and return how to reload it.
var servers = map[string]func(*site) (reload func()){
	"nginx": func(s *site) func() {
		server := s.nginx(nginx.Site{Listen: s.address + " deferred"})
		workers := func() []byte {
			return must.Get(exec.CommandContext(s.Context(), "pgrep", "--parent", strconv.Itoa(server.Process.Pid)).Output())
		}
		return func() {
			old := workers()
			must.OK(s, server.Process.Signal(syscall.SIGHUP))
			must.Await(s, "the old worker to end", func() bool { return !bytes.Contains(workers(), old) })
		}
	},
	"haproxy": func(s *site) func() {
		dir := s.TempDir()
		s.nginx(nginx.Site{Listen: "unix:" + dir + "/origin"})
		must.OK(s, os.WriteFile(dir+"/config", fmt.Appendf(nil, haproxyConfig, s.address, dir), 0o600))
		old := s.start(exec.Command("haproxy", "-db", "-f", dir+"/config"))
		return func() {
			s.start(exec.Command("haproxy", "-db", "-q", "-f", dir+"/config", "-sf", strconv.Itoa(old.Process.Pid)))
			must.OK(s, old.Wait())
		}
	},
}

const haproxyConfig = `global
	maxconn 100
listen site
	mode http
	timeout client 1m
	timeout server 1m
	timeout connect 1m
	bind %s defer-accept
	server origin unix@%s/origin
`

func TestARunningServerFollowsTheDefaultAlsoAcrossAReload(t *testing.T) {
	for name, start := range servers {
		t.Run(name, func(t *testing.T) {
			h := hosttest.New(t)
			cc, s := h.Load("glide"), newSite(t)
			reload := start(s)
			get := func() { t.Log(s.fetch("curl", "--silent", "--fail", "http://"+s.address+"/page")) }
			wantPages := func(pages uint64) {
				must.Await(t, fmt.Sprint(pages, " pages to be counted"), func() bool { return h.Counts(cc)["total.sent_bytes"] >= pages*pageSize })
			}
			get()
			must.OK(t, s.Sender.Sysctl("net.ipv4.tcp_congestion_control", cc))
			get()
			wantPages(1)
			reload()
			must.OK(t, s.Sender.Sysctl("net.ipv4.tcp_notsent_lowat", "16384"))
			get()
			wantPages(2)

			must.OK(t, s.Sender.Sysctl("net.ipv4.tcp_congestion_control", "reno"))
			before := h.Counts(cc)["total.flows_started"]
			if get(); h.Counts(cc)["total.flows_started"] != before {
				t.Error("the server keeps a default that is gone")
			}
		})
	}
}

// A busy machine can only add to the time.
func TestASmallHTTP2WindowHoldsBackAnyAlgorithm(t *testing.T) {
	const window = 1 << 16
	cc, s := hosttest.New(t).Load("glide"), newSite(t)
	must.OK(t, s.Sender.Sysctl("net.ipv4.tcp_congestion_control", cc))
	s.nginx(nginx.Site{Listen: s.address, TLS: true})
	fetch := func(bits string) time.Duration {
		return s.fetch("nghttp", "--window-bits", bits, "--connection-window-bits", bits, "https://"+s.address+"/page")
	}
	large, small := fetch("24"), fetch("16")
	if t.Logf("%v with a large window, and %v with a small one", large, small); small < pageSize/window*siteRTT {
		t.Error("more than one window was sent in an RTT")
	}
}
