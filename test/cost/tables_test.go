//go:build vm

package cost

import (
	"fmt"
	"strings"

	"ssctl/internal/testing/must"
)

type cell struct{ workload, subject string }

type results map[cell]comparison

// print writes the tables, on lines by which scripts/measure-cost finds their places in docs/cost.md.
func (r results) print(all []subject) {
	r.table("responses", false, all, func(c comparison) string { return fmt.Sprintf("%+.1f %%", extraPercent(c.spent, c.base)) },
		func(base usage) string { return fmt.Sprintf("%d k", (base.instructions+500)/1000) })
	r.table("acks", true, all, func(c comparison) string { return fmt.Sprintf("%+.0f", c.extraPerACK()) },
		func(base usage) string { return fmt.Sprint(base.instructions / base.acks) })
	r.printPrograms(all)

	names, sizes := []string{"Algorithm"}, []string{"Bytes for each flow"}
	for _, s := range all {
		if s.registration != nil && !strings.Contains(s.title, ":") {
			flows, _, err := s.registration().Flows()
			names, sizes = append(names, s.title), append(sizes, fmt.Sprint(must.Get(flows, err).ValueSize()))
		}
	}
	printTable("memory", [][]string{names, sizes})
}

func (r results) printPrograms(all []subject) {
	rows := [][]string{{"Congestion control"}}
	for _, load := range workloads {
		rows[0] = append(rows[0], load.title)
	}
	for _, s := range all {
		row := []string{s.title}
		for _, load := range workloads {
			if c := r[cell{load.name, s.title}]; c.inside != nil {
				row = append(row, fmt.Sprintf("%.0f", c.bpfPerACK()))
			}
		}
		if len(row) > 1 {
			rows = append(rows, row)
		}
	}
	printTable("programs", rows)
}

// table has cubic's own figure in its row, and in the others what they add to it.
func (r results) table(name string, lasting bool, all []subject, extra func(comparison) string, own func(usage) string) {
	rows := [][]string{{"Congestion control"}}
	var columns []string
	for _, load := range workloads {
		if load.lasting() == lasting {
			rows[0], columns = append(rows[0], load.title), append(columns, load.name)
		}
	}
	for _, s := range all {
		row := []string{s.title}
		for _, column := range columns {
			if c := r[cell{column, s.title}]; s.title == "cubic" {
				row = append(row, own(c.base))
			} else {
				row = append(row, extra(c))
			}
		}
		rows = append(rows, row)
	}
	printTable(name, rows)
}

func printTable(name string, rows [][]string) {
	for i, row := range rows {
		fmt.Printf("table %s: | %s |\n", name, strings.Join(row, " | "))
		if i == 0 {
			fmt.Printf("table %s: |%s\n", name, strings.Repeat("---|", len(row)))
		}
	}
}
