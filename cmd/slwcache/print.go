package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"
)

// print writes a command's result to standard output: as one JSON object under
// --json, and else as forPeople writes it.
func (e *env) print(result any, forPeople func(w io.Writer)) error {
	var out bytes.Buffer
	if e.json {
		encoder := json.NewEncoder(&out)
		encoder.SetIndent("", "  ")
		if err := encoder.Encode(result); err != nil {
			return fmt.Errorf("encode the result: %w", err)
		}
	} else {
		forPeople(&out)
	}
	if _, err := out.WriteTo(e.stdout); err != nil {
		return fmt.Errorf("print the result: %w", err)
	}
	return nil
}

// table lines up rows of text. Its cells may come from the network.
type table struct {
	align string
	rows  [][]string
}

// newTable takes a letter for each column: 'l' aligns it left and 'r' right.
func newTable(align string) *table {
	return &table{align: align}
}

// row adds a row, which may have fewer cells than the table has columns.
func (t *table) row(cells ...string) {
	safe := make([]string, len(t.align))
	for i, cell := range cells {
		safe[i] = printable(cell)
	}
	t.rows = append(t.rows, safe)
}

func (t *table) write(w io.Writer) {
	widths := make([]int, len(t.align))
	for _, row := range t.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	for _, row := range t.rows {
		var line strings.Builder
		for i, cell := range row {
			width := widths[i]
			if t.align[i] == 'l' {
				width = -width
			}
			fmt.Fprintf(&line, "%*s  ", width, cell)
		}
		fmt.Fprintln(w, strings.TrimRight(line.String(), " "))
	}
}

// printable spells out as Go escapes whatever a terminal would act on or hide:
// control codes, changes of direction and bytes that are not UTF-8.
func printable(text string) string {
	var safe strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		char := text[:size]
		if !strconv.IsPrint(r) || (r == utf8.RuneError && size == 1) {
			char = strings.Trim(strconv.Quote(char), `"`)
		}
		safe.WriteString(char)
		text = text[size:]
	}
	return safe.String()
}

// oneLine makes one printable line of a message, such as that of joined errors.
func oneLine(message string) string {
	return printable(strings.ReplaceAll(strings.TrimSpace(message), "\n", "; "))
}
