package study

import (
	"fmt"
	"io"
	"strconv"
	"strings"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/study"
)

func writeStudy(w io.Writer, r study.Report) {
	t := cli.NewTable("rllrll")
	t.Row("FIG.", "WHAT", "THE PAPER", "MEASURED", "HOLDS", "IF")
	for _, c := range r.Claims {
		cells := []string{strconv.Itoa(c.Figure), c.What, c.Paper, c.Unit.Format(c.Measured)}
		if c.Test != nil {
			verdict := "NO"
			if *c.Holds {
				verdict = "yes"
			}
			cells = append(cells, verdict, c.Test.Relation+" "+c.Unit.Format(c.Test.Bound))
		}
		t.Row(cells...)
	}
	fmt.Fprintf(w, "%s\n\n", r.Paper)
	for _, table := range r.Tables {
		writeStudyTable(w, table)
	}
	t.Write(w)
	fmt.Fprintln(w)
	for _, note := range r.Notes {
		fmt.Fprintln(w, note)
	}
}

func writeStudyTable(w io.Writer, table study.Table) {
	t := cli.NewTable("l" + strings.Repeat("r", len(table.Columns)))
	header := []string{fmt.Sprintf("Table %d: %s", table.Number, table.Title)}
	for _, column := range table.Columns {
		header = append(header, strings.ToUpper(column))
	}
	t.Row(header...)
	for _, row := range table.Rows {
		cells := []string{row.What}
		for _, value := range row.Values {
			cell := "-"
			if value != nil {
				cell = row.Unit.Format(*value)
			}
			cells = append(cells, cell)
		}
		t.Row(cells...)
	}
	t.Write(w)
	fmt.Fprintln(w)
}
