package trial

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"testing"
	"time"

	"ssctl/bpf"
	"ssctl/internal/testing/must"
	"ssctl/internal/testing/nginx"
	"ssctl/lab/emulator"
)

const pageBytes = 300_000

var nginxAddress = netip.AddrPortFrom(emulator.SenderAddr(false), 443).String()

// startNginx serves with TLS, stock socket buffers and a deferred accept.
func (s *site) startNginx() {
	server := must.Get(nginx.Site{
		Listen: nginxAddress + " deferred", TLS: true,
		Files: map[string][]byte{"small": make([]byte, 300), "page": make([]byte, pageBytes)},
	}.Command(s.t.TempDir()))
	must.OK(s.t, s.link.Sender.Do(server.Start))
	s.t.Cleanup(func() { _, _ = server.Process.Kill(), server.Wait() })
	must.Await(s.t, "nginx", func() bool {
		conn, err := s.dial(s.t.Context(), "tcp", nginxAddress)
		return err == nil && conn.Close() == nil
	})
}

func (s *site) dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	err = s.link.Receiver.Do(func() (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// visit fetches a small file and then the page on one connection, and returns the page's time by the client's clock.
func (s *site) visit(major int) (took time.Duration) {
	transport := &http.Transport{
		DialContext: s.dial, ForceAttemptHTTP2: major == 2,
		TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, // The test has made the certificate itself.
	}
	defer transport.CloseIdleConnections()
	for _, file := range []string{"small", "page"} {
		began := time.Now()
		response, err := (&http.Client{Transport: transport, Timeout: must.Patience}).Get(fmt.Sprintf("https://%s/%s", nginxAddress, file))
		must.OK(s.t, err)
		must.Get(io.Copy(io.Discard, response.Body))
		took = time.Since(began)
		if must.OK(s.t, response.Body.Close()); response.ProtoMajor != major || response.StatusCode != http.StatusOK {
			s.t.Fatalf("got %s %s", response.Proto, response.Status)
		}
	}
	return took
}

// compareWithClient checks that all bytes were timed, and returns our time for the pages over the
// client's. That ratio takes a quiet machine, since a stall can cut a page into two responses.
func (s *site) compareWithClient(cc string, major, visits int) (ratio float64) {
	s.setRules(use("reno", bpf.Match{})) // so that the trial counts from zero
	s.setRules(only(cc))
	var client time.Duration
	for range visits {
		client += s.visit(major)
	}
	got := s.await(uint64(visits) * pageBytes)
	if all := total(got); all.Bytes > uint64(visits)*(pageBytes+10_000) || got.Responses[0].Count < uint64(visits) || got.ByResponse[0] != (bpf.Timings{}).ByResponse[0] {
		s.t.Errorf("%s, HTTP/%d: got %+v", cc, major, got)
	}
	ratio = float64(got.Responses[2].Microseconds) / float64(client.Microseconds())
	s.t.Logf("%s, HTTP/%d: %d pages in %v by the client's clock, and %d in %.3f of that by ours", cc, major, visits, client, got.Responses[2].Count, ratio)
	return ratio
}

func TestNginxsPagesAreTimedBehindACertificateAndASmallResponse(t *testing.T) {
	s := newSite(t, clean)
	s.startNginx()
	s.compareWithClient("cubic", 1, 2)
	s.compareWithClient("bbr", 2, 2)
}
