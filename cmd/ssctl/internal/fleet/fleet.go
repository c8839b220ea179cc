// Package fleet reads the trials of many hosts from their exporters.
package fleet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"time"

	"github.com/prometheus/common/config"
	"golang.org/x/sync/errgroup"

	"ssctl/cmd/ssctl/internal/trial"
	"ssctl/internal/text/invalid"
	"ssctl/internal/text/textfile"
)

const (
	// Route is where an exporter serves its host's trials.
	Route = "/trials"
	// hostsAtOnce keeps hosts that do not answer from holding up the others for long.
	hostsAtOnce    = 64
	maxConfigBytes = 1e6
)

// Client asks exporters, or a Prometheus.
type Client struct{ http *http.Client }

// NewClient takes TLS and authentication from a file in the format of Prometheus's own clients,
// unless its name is empty. The timeout is for each request, with all of its answer.
func NewClient(file string, timeout time.Duration) (Client, error) {
	settings := &config.HTTPClientConfig{}
	if file != "" {
		text, err := textfile.Read(file, maxConfigBytes)
		if err != nil {
			return Client{}, err
		}
		if settings, err = config.LoadHTTPConfig(text); err != nil {
			return Client{}, invalid.Errorf("%s: %w", file, err)
		}
		settings.SetDirectory(filepath.Dir(file))
	}
	settings.FollowRedirects = false // A password goes only where the user has sent it.
	client, err := config.NewClientFromConfig(*settings, "ssctl", config.WithKeepAlivesDisabled())
	if err != nil {
		return Client{}, invalid.Errorf("%s: %w", file, err)
	}
	client.Timeout = timeout
	return Client{client}, nil
}

// IsURL tells a URL from a file's name.
func IsURL(argument string) bool {
	scheme, _, found := strings.Cut(strings.ToLower(argument), "://")
	return found && (scheme == "http" || scheme == "https")
}

// ParseURL takes the address of an exporter or a Prometheus.
func ParseURL(text string) (*url.URL, error) {
	address, err := url.Parse(text)
	if err != nil || !IsURL(text) || address.Host == "" {
		// It is not repeated, since it may hold a password.
		return nil, invalid.Errorf("an address is no URL; write it like http://192.0.2.1:9406")
	}
	return address, nil
}

// trialsAt leads from an exporter's root or its metrics to its trials.
func trialsAt(exporter url.URL) *url.URL {
	if root, isMetrics := strings.CutSuffix(exporter.Path, "/metrics"); isMetrics || strings.Trim(root, "/") == "" {
		exporter.Path, exporter.RawPath = strings.TrimSuffix(root, "/")+Route, ""
	}
	return &exporter
}

// Read returns the documents of the exporters that gave one, in their order, and says why the others did not.
func (c Client) Read(ctx context.Context, exporters []*url.URL) (all []trial.Saved, unread []trial.Unread) {
	saved, errs := make([][]trial.Saved, len(exporters)), make([]error, len(exporters))
	var group errgroup.Group
	group.SetLimit(hostsAtOnce)
	for i, exporter := range exporters {
		group.Go(func() error {
			address := trialsAt(*exporter)
			errs[i] = c.get(ctx, address, func(body io.Reader) (err error) {
				saved[i], err = trial.Decode(address.Redacted(), body)
				return err
			})
			return nil
		})
	}
	_ = group.Wait() // Each has its own error.
	for i, err := range errs {
		if err == nil {
			all = append(all, saved[i]...)
		} else {
			unread = append(unread, trial.Unread{Source: trialsAt(*exporters[i]).Redacted(), Error: err.Error()})
		}
	}
	return all, unread
}

var statusHints = map[int]string{
	http.StatusBadRequest:   "; if it has TLS, write https",
	http.StatusUnauthorized: "; give its password in an HTTP configuration file",
	http.StatusNotFound:     "; it may be an older version, or another program",
}

func (c Client) get(ctx context.Context, address *url.URL, read func(io.Reader) error) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address.String(), nil)
	if err != nil {
		return err
	}
	response, err := c.http.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok && failure.Timeout() {
		return fmt.Errorf("it did not answer within %v", c.http.Timeout)
	} else if ok {
		return failure.Err
	}
	defer response.Body.Close()
	if code := response.StatusCode; code != http.StatusOK {
		return fmt.Errorf("it answered %d %s%s", code, http.StatusText(code), statusHints[code])
	}
	if err := read(response.Body); errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("its answer was cut short")
	} else if err != nil {
		return fmt.Errorf("its answer cannot be read: %w", err)
	}
	return nil
}
