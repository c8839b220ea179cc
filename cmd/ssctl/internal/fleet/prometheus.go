package fleet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"

	"ssctl/internal/text/jsonstream"
)

// exportersQuery also finds those that are down now, which should be missed and not forgotten.
const exportersQuery = "group by (job, instance) (last_over_time(ssctl_build_info[1d]))"

// maxAnswerBytes has room for the targets of a large Prometheus, of which few are kept.
const maxAnswerBytes = 1e9

type instance struct {
	Job      string `json:"job"`
	Instance string `json:"instance"`
}

// Discover returns the addresses at which a Prometheus scrapes ssctl's exporters.
func (c Client) Discover(ctx context.Context, prometheus *url.URL) (exporters []*url.URL, err error) {
	ours, seen := map[instance]bool{}, map[string]bool{}
	err = ask(ctx, c, prometheus, "query", url.Values{"query": {exportersQuery}}, "result", func(series struct{ Metric instance }) error {
		ours[series.Metric] = true
		return nil
	})
	if err == nil {
		err = ask(ctx, c, prometheus, "targets", url.Values{"state": {"active"}}, "activeTargets", func(target struct {
			Labels    instance
			ScrapeURL string
		}) error {
			if !ours[target.Labels] || seen[target.ScrapeURL] {
				return nil
			}
			exporter, err := ParseURL(target.ScrapeURL)
			exporters, seen[target.ScrapeURL] = append(exporters, exporter), true
			return err
		})
	}
	if err == nil && len(exporters) == 0 {
		err = errors.New("it scrapes no exporter of ssctl; name the one that does, if this only receives their series")
	}
	if err != nil {
		return nil, fmt.Errorf("cannot learn the hosts from %s: %s", prometheus.Redacted(), err.Error()) // No fault of the command line.
	}
	return exporters, nil
}

// ask hands take each item of one list in an answer's data.
func ask[T any](ctx context.Context, c Client, prometheus *url.URL, endpoint string, parameters url.Values, list string, take func(T) error) error {
	address := prometheus.JoinPath("api/v1", endpoint)
	address.RawQuery = parameters.Encode()
	return c.get(ctx, address, func(body io.Reader) error { return readData(body, list, take) })
}

func readData[T any](body io.Reader, list string, take func(T) error) error {
	r := jsonstream.NewReader(body, maxAnswerBytes)
	item := func() error {
		var item T
		if err := jsonstream.Item(r, &item); err != nil {
			return err
		}
		return take(item)
	}
	return r.Each(func() error {
		return r.Members(map[string]func() error{"data": func() error {
			return r.Members(map[string]func() error{list: func() error { return r.List(item) }})
		}})
	})
}
