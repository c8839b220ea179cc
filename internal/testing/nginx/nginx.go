// Package nginx sets up a real nginx for tests and benchmarks. scripts/install-deps provides the program.
package nginx

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

// Site is what one nginx serves, over HTTP/1.1 or, with TLS, also over HTTP/2.
type Site struct {
	Listen     string            // as in nginx's directive, such as "127.0.0.1:8080 deferred"
	TLS        bool              // with a certificate that no client trusts
	Files      map[string][]byte // by name, without directories
	Directives string            // more for the server block
}

// One process, which stays with the user who started it, can read a private directory and ends with one signal.
const configuration = `
daemon off;
master_process off;
pid nginx.pid;
events { worker_connections 1000; }
http {
	access_log off;
	client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
	types { text/html html; text/css css; text/javascript js; image/svg+xml svg; }
	default_type application/octet-stream;
	sendfile on;
	server {
		root .;
		listen %s;
		%s
	}
}
`

// Command writes the site into an empty directory, and returns the command that serves it until it is killed.
func (s Site) Command(dir string) (*exec.Cmd, error) {
	program, err := exec.LookPath("nginx")
	if err != nil {
		return nil, fmt.Errorf("%w; run 'sudo make deps', and then use make or scripts/with-go", err)
	}
	files := map[string][]byte{}
	maps.Copy(files, s.Files)
	if s.TLS {
		s.Listen += " ssl http2"
		s.Directives += "\nssl_protocols TLSv1.2 TLSv1.3; ssl_certificate server.pem; ssl_certificate_key server.pem;"
		if files["server.pem"], err = selfSigned(); err != nil {
			return nil, err
		}
	}
	files["nginx.conf"] = fmt.Appendf(nil, configuration, s.Listen, s.Directives)
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o644); err != nil {
			return nil, err
		}
	}
	return exec.Command(program, "-p", dir, "-c", "nginx.conf", "-e", "stderr"), nil
}

// selfSigned returns a new certificate and its key.
func selfSigned() ([]byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{DNSNames: []string{"localhost"}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour)}
	certificate, certificateErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	return append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...), errors.Join(certificateErr, keyErr)
}
