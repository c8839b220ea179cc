package main

import (
	"slices"
	"strings"

	"ssctl/lab"
	"ssctl/lab/report"
)

func printComparison(e *env, c *lab.Comparison) error {
	for _, path := range c.Paths {
		e.printf("%s: %s", path.Name, path.Description)
		if err := printBenchTable(e, report.PathTable(c, path.Name)); err != nil {
			return err
		}
	}
	if slices.ContainsFunc(c.Paths, func(p lab.PathInfo) bool { return p.Traffic == "" }) && len(c.Paths) > 1 {
		e.printf("all %d paths", len(c.Paths))
		if err := printBenchTable(e, report.SummaryTable(c)); err != nil {
			return err
		}
	}
	for i, table := range report.TrafficTables(c) {
		e.printf("%s", []string{"all visits; × limit to returns are of the responses above one initial window", "responses by size"}[i])
		if err := printBenchTable(e, table); err != nil {
			return err
		}
	}
	for _, sentence := range report.Conclusion(c) {
		e.printf("%s", sentence)
	}
	printWarnings(e, c)
	return nil
}

func printWarnings(e *env, c *lab.Comparison) {
	for _, warning := range report.Warnings(c) {
		e.notef("Note: %s", warning)
	}
}

func printBenchTable(e *env, from report.Table) error {
	var heading []string
	for _, column := range from.Columns {
		heading = append(heading, strings.ToUpper(column.Title))
	}
	rows := append(table{heading}, from.Rows...)
	if err := rows.write(e.stdout); err != nil {
		return err
	}
	e.printf("")
	return nil
}
