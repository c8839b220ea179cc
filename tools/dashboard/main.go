// Command dashboard writes the Grafana dashboard to the file that it is given. It reads the JSON
// back through the strict decoders and validators that Grafana generates from its schemas.
package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/grafana/grafana-foundation-sdk/go/cog"
	"github.com/grafana/grafana-foundation-sdk/go/common"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
	"github.com/grafana/grafana-foundation-sdk/go/prometheus"
	"github.com/grafana/grafana-foundation-sdk/go/timeseries"
)

const gridWidth, panelsInARow, panelHeight = 24, 3, 8

var datasource = common.DataSourceRef{Type: new("prometheus"), Uid: new("${datasource}")}

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: dashboard FILE")
	}
	if err := write(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func write(path string) error {
	built, err := build().Build()
	if err != nil {
		return err
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(built); err != nil {
		return err
	}
	if err := validate(text.Bytes()); err != nil {
		return fmt.Errorf("the dashboard does not fit Grafana's schema: %w", err)
	}
	return os.WriteFile(path, text.Bytes(), 0o644)
}

func validate(text []byte) error {
	cog.NewRuntime().RegisterPanelcfgVariant(timeseries.VariantConfig())
	cog.NewRuntime().RegisterDataqueryVariant(prometheus.VariantConfig())
	var read dashboard.Dashboard
	err := read.UnmarshalJSONStrict(text)
	// The decoder reports success as an empty list of errors.
	if list, ok := errors.AsType[cog.BuildErrors](err); ok && len(list) == 0 {
		err = nil
	}
	return errors.Join(err, read.Validate())
}

// build uses the classic model, which every version of Grafana imports.
func build() *dashboard.DashboardBuilder {
	board := dashboard.NewDashboardBuilder("TCP slow start (ssctl)").Uid("ssctl").Tags([]string{"ssctl", "tcp"}).
		Description("What ends slow start, whether at the right moment, and which congestion control does better.").
		Time("now-6h", "now").Refresh("1m").Tooltip(dashboard.DashboardCursorSyncCrosshair).
		Annotation(dashboard.NewAnnotationQueryBuilder().Name("Changes of parameters").Datasource(datasource).Enable(true).IconColor("orange").
			Expr(changedParameters).TitleFormat("{{cc}}: {{key}} changed")).
		WithVariable(dashboard.NewDatasourceVariableBuilder("datasource").Label("Data source").Type("prometheus")).
		WithVariable(labelVariable("instance", "Host", "ssctl_build_info")).
		WithVariable(labelVariable("cc", "Name", "ssctl_flows_started_total{"+hosts+"}")).
		WithVariable(choiceVariable("size", "Size", "100kB,1MB,10MB", "1MB")).
		WithVariable(choiceVariable("response", "Response size", "initial_window,100kB,1MB,more", "100kB"))
	var id uint32
	for _, r := range rows {
		id++
		board.WithRow(dashboard.NewRowBuilder(r.title).Id(id))
		for _, p := range r.panels {
			id++
			board.WithPanel(p.build().Id(id))
		}
	}
	return board
}

func labelVariable(label, title, series string) *dashboard.QueryVariableBuilder {
	return dashboard.NewQueryVariableBuilder(label).Label(title).Datasource(datasource).
		Query(dashboard.StringOrMap{String: new(fmt.Sprintf("label_values(%s, %s)", series, label))}).
		Refresh(dashboard.VariableRefreshOnTimeRangeChanged).Sort(dashboard.VariableSortAlphabeticalAsc).
		Multi(true).IncludeAll(true).AllValue(".*").Current(option("All", "$__all"))
}

func choiceVariable(name, title, choices, first string) *dashboard.CustomVariableBuilder {
	return dashboard.NewCustomVariableBuilder(name).Label(title).
		Values(dashboard.StringOrMap{String: &choices}).Current(option(first, first))
}

func option(text, value string) dashboard.VariableOption {
	return dashboard.VariableOption{
		Text: dashboard.StringOrArrayOfString{String: &text}, Value: dashboard.StringOrArrayOfString{String: &value},
	}
}

func (p panel) build() *timeseries.PanelBuilder {
	built := timeseries.NewPanelBuilder().Title(p.title).Description(p.description).Unit(p.unit).Min(0).
		Datasource(datasource).Span(gridWidth / panelsInARow).Height(panelHeight).
		Legend(common.NewVizLegendOptionsBuilder().ShowLegend(true).DisplayMode(common.LegendDisplayModeList).Placement(common.LegendPlacementBottom)).
		Tooltip(common.NewVizTooltipOptionsBuilder().Mode(common.TooltipDisplayModeMulti).Sort(common.SortOrderDescending))
	for i, q := range p.queries {
		built.WithTarget(prometheus.NewDataqueryBuilder().RefId(string(rune('A' + i))).Datasource(datasource).
			Expr(q.expr).LegendFormat(q.legend).Range())
	}
	return built
}
