package traffic

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"
)

// entry is what is needed of an HTTP archive's entry. Names with an underscore are the browsers' own.
type entry struct {
	StartedDateTime string
	Time            float64
	Request         struct{ URL, HTTPVersion string }
	Response        struct {
		Status       float64
		HTTPVersion  string
		HeadersSize  float64
		BodySize     *float64
		TransferSize *float64 `json:"_transferSize"`
		Content      struct{ Size, Compression float64 }
	}
	ServerIPAddress string
	// Writers differ in the types of these.
	Connection   json.RawMessage
	ConnectionID json.RawMessage `json:"_connectionId"`
	FromCache    json.RawMessage `json:"_fromCache"`
	FetchType    string          `json:"_fetchType"`
}

const notModified = 304

// usualHeaders stands in for the size of a response's headers where the archive has none.
const usualHeaders = 200

// bytes returns what the response took on the wire, and zero if it failed or came from a cache.
func (e *entry) bytes() float64 {
	r := &e.Response
	headers := r.HeadersSize
	if headers <= 0 {
		headers = usualHeaders
	}
	switch {
	case r.Status <= 0, scalar(e.FromCache) != "" && r.Status != notModified, strings.HasSuffix(e.FetchType, "Cache") && r.Status != notModified:
		return 0
	case r.TransferSize != nil && *r.TransferSize >= 0:
		return *r.TransferSize
	case r.BodySize != nil && *r.BodySize > 0:
		return *r.BodySize + max(r.HeadersSize, 0)
	case r.Status == notModified:
		return headers
	case r.BodySize != nil && *r.BodySize == 0 && r.Content.Size > 0, e.Time <= 0 && e.ServerIPAddress == "":
		return 0 // the two signs of a cache, where the browser has no field for it
	}
	return headers + max(r.Content.Size-r.Content.Compression, 0)
}

// origin returns nothing for what is not fetched by HTTP, such as data: and WebSockets.
func (e *entry) origin() (origin, port string) {
	scheme, rest, _ := strings.Cut(e.Request.URL, "://")
	scheme = strings.ToLower(scheme)
	usualPort := map[string]string{"http": "80", "https": "443"}[scheme]
	if usualPort == "" {
		return "", ""
	}
	// Browsers fetch URLs that package url refuses.
	if end := strings.IndexAny(rest, "/?#"); end >= 0 {
		rest = rest[:end]
	}
	host := url.URL{Host: strings.ToLower(rest[strings.LastIndex(rest, "@")+1:])}
	port = cmp.Or(host.Port(), usualPort)
	return scheme + "://" + host.Hostname() + ":" + port, port
}

// connectionID returns nothing where the archive does not know. Some browsers write the server's port in its place.
func (e *entry) connectionID(port string) string {
	if id := scalar(e.Connection); id != port {
		return cmp.Or(scalar(e.ConnectionID), id)
	}
	return scalar(e.ConnectionID)
}

// scalar returns a string or a number as text, and nothing for the ways of saying that there is none.
func scalar(value json.RawMessage) string {
	text := strings.Trim(string(value), `"`)
	if slices.Contains([]string{"null", "false", "0", "-1"}, text) {
		return ""
	}
	return text
}

var multiplexing = regexp.MustCompile(`(?i)^(h[23]|http/[23]|spdy|quic)`)

func (e *entry) multiplexed() bool {
	return multiplexing.MatchString(cmp.Or(e.Response.HTTPVersion, e.Request.HTTPVersion))
}

func (e *entry) started() (time.Time, error) {
	for _, zone := range []string{"Z07:00", "Z0700", ""} {
		if at, err := time.Parse("2006-01-02T15:04:05"+zone, strings.Replace(e.StartedDateTime, " ", "T", 1)); err == nil {
			return at, nil
		}
	}
	return time.Time{}, errors.New("its startedDateTime is not a time such as 2026-01-31T12:00:00.000Z")
}
