package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"slwcache/internal/units"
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
		safe[i] = units.Printable(cell)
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

// oneLine makes one printable line of a message, such as that of joined errors.
func oneLine(message string) string {
	return units.Printable(strings.ReplaceAll(strings.TrimSpace(message), "\n", "; "))
}

// shortID keeps both ends of a long id: RSA swarm ids all start alike.
func shortID(id string) string { return shorten(id, 6, 6) }

// shortURL keeps more of the end, where renditions differ.
func shortURL(url string) string { return shorten(url, 20, 38) }

func shorten(text string, head, tail int) string {
	chars := []rune(text)
	if len(chars) <= head+tail+2 {
		return text
	}
	return string(chars[:head]) + ".." + string(chars[len(chars)-tail:])
}
