package main

import (
	"fmt"
	"io"
	"strconv"
	"strings"

	"slwcache/internal/lab/bench/study"
)

func writeStudy(w io.Writer, r study.Report) {
	t := newTable("rllrll")
	t.row("FIG.", "WHAT", "THE PAPER", "MEASURED", "HOLDS", "IF")
	for _, c := range r.Claims {
		cells := []string{strconv.Itoa(c.Figure), c.What, c.Paper, c.Unit.Format(c.Measured)}
		if c.Test != nil {
			verdict := "NO"
			if *c.Holds {
				verdict = "yes"
			}
			cells = append(cells, verdict, c.Test.Relation+" "+c.Unit.Format(c.Test.Bound))
		}
		t.row(cells...)
	}
	fmt.Fprintf(w, "%s\n\n", r.Paper)
	for _, table := range r.Tables {
		writeStudyTable(w, table)
	}
	t.write(w)
	fmt.Fprintln(w)
	for _, note := range r.Notes {
		fmt.Fprintln(w, note)
	}
}

func writeStudyTable(w io.Writer, table study.Table) {
	t := newTable("l" + strings.Repeat("r", len(table.Columns)))
	header := []string{fmt.Sprintf("Table %d: %s", table.Number, table.Title)}
	for _, column := range table.Columns {
		header = append(header, strings.ToUpper(column))
	}
	t.row(header...)
	for _, row := range table.Rows {
		cells := []string{row.What}
		for _, value := range row.Values {
			cell := "-"
			if value != nil {
				cell = row.Unit.Format(*value)
			}
			cells = append(cells, cell)
		}
		t.row(cells...)
	}
	t.write(w)
	fmt.Fprintln(w)
}
