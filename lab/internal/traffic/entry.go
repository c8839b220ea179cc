package traffic

import (
	"cmp"
	"encoding/json"
	"errors"
	"math"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// entry is what is needed of an HTTP archive's entry. Names with an underscore are the writers' own.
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
		Content      struct {
			Size        float64
			Compression json.RawMessage
		}
	}
	ServerIPAddress string
	// Writers differ in the types of these.
	Connection   json.RawMessage
	ConnectionID json.RawMessage `json:"_connectionId"`
	Socket       json.RawMessage `json:"_socket"` // these two are WebPageTest's
	BytesIn      json.RawMessage `json:"_bytesIn"`
	FromCache    json.RawMessage `json:"_fromCache"`
	FetchType    string          `json:"_fetchType"`
}

const notModified = 304

// UsualHeaders stands in for the size of a response's headers where a recording has none.
const UsualHeaders = 200

// bytes returns what the response took on the wire, and zero if it failed or came from a cache.
// headers is what it has added to the size of a body that could hold them.
func (e *entry) bytes() (total, headers float64) {
	r := &e.Response
	known, revalidated := max(r.HeadersSize, 0), r.Status == notModified
	instant := e.Time <= 0 && e.ServerIPAddress == ""
	switch {
	case r.Status <= 0, !revalidated && (scalar(e.FromCache) != "" || strings.HasSuffix(e.FetchType, "Cache")):
		return 0, 0
	case r.TransferSize != nil && *r.TransferSize >= 0:
		return *r.TransferSize, 0
	case number(e.BytesIn) > 0:
		return number(e.BytesIn), 0
	case revalidated: // Firefox gives it the size of the cached body
		return cmp.Or(known, UsualHeaders), 0
	case instant && known == 0, r.BodySize != nil && *r.BodySize == 0 && r.Content.Size > 0:
		return 0, 0 // the two signs of a cache, where the browser has no field for it
	case r.BodySize != nil && *r.BodySize > 0 && *r.BodySize >= known:
		return *r.BodySize + known, known
	case r.BodySize != nil && *r.BodySize > 0:
		return *r.BodySize + known, 0
	case instant:
		return 0, 0
	}
	return cmp.Or(known, UsualHeaders) + max(r.Content.Size-number(r.Content.Compression), 0), 0
}

// creator is the program that wrote an archive.
type creator struct{ Name, Version json.RawMessage }

// countsHeadersAsBody is true of Firefox since its network panel shows sizes with their headers.
func (c *creator) countsHeadersAsBody() bool {
	const since = 57
	major, _, _ := strings.Cut(scalar(c.Version), ".")
	version, _ := strconv.Atoi(major)
	return strings.HasPrefix(strings.ToLower(scalar(c.Name)), "firefox") && version >= since
}

// number returns zero for what is none.
func number(value json.RawMessage) float64 {
	count, err := strconv.ParseFloat(scalar(value), 64)
	if err != nil || math.IsNaN(count) {
		return 0
	}
	return count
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
		return cmp.Or(scalar(e.ConnectionID), scalar(e.Socket), id)
	}
	return cmp.Or(scalar(e.ConnectionID), scalar(e.Socket))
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
