package nginx_test

import (
	"crypto/tls"
	"net/http"
	"testing"

	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/must"
	"ssctl/internal/testing/nginx"
)

func TestASiteIsServedOverHTTP2(t *testing.T) {
	const address = "127.0.0.1:8443"
	h := hosttest.New(t)
	site := nginx.Site{
		Listen: address, TLS: true, Files: map[string][]byte{"a": []byte("hello")},
		Directives: "location /protocol { return 200 $server_protocol; }",
	}
	h.Start(must.Get(site.Command(t.TempDir())))
	h.AwaitListener(address)
	for name, want := range map[string]string{"/a": "hello", "/protocol": "HTTP/2.0"} {
		client := &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, ForceAttemptHTTP2: true}
		if _, body := h.GetWith(client, "https://"+address+name); body != want {
			t.Errorf("%s is %q; want %q", name, body, want)
		}
	}
}
