// Package monitoring tests the dashboard and the rules under deploy/ with a real Prometheus.
package monitoring

//go:generate go run -C ../../tools/dashboard . ../../deploy/grafana/ssctl.json
