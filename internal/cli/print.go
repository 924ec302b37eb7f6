package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"slwcache/internal/units"
)

// Print writes a command's result to standard output: as one JSON object under
// --json, and else as forPeople writes it.
func (e *Env) Print(result any, forPeople func(w io.Writer)) error {
	var out bytes.Buffer
	if e.JSON {
		encoder := json.NewEncoder(&out)
		encoder.SetIndent("", "  ")
		if err := encoder.Encode(result); err != nil {
			return fmt.Errorf("encode the result: %w", err)
		}
	} else {
		forPeople(&out)
	}
	if _, err := out.WriteTo(e.Stdout); err != nil {
		return fmt.Errorf("print the result: %w", err)
	}
	return nil
}

// Table lines up rows of text. Its cells may come from the network.
type Table struct {
	align string
	rows  [][]string
}

// NewTable takes a letter for each column: 'l' aligns it left and 'r' right.
func NewTable(align string) *Table {
	return &Table{align: align}
}

// Row adds a row, which may have fewer cells than the table has columns.
func (t *Table) Row(cells ...string) {
	safe := make([]string, len(t.align))
	for i, cell := range cells {
		safe[i] = units.Printable(cell)
	}
	t.rows = append(t.rows, safe)
}

// Len counts the rows.
func (t *Table) Len() int { return len(t.rows) }

func (t *Table) Write(w io.Writer) {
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

// OneLine makes one printable line of a message, such as that of joined errors.
func OneLine(message string) string {
	return units.Printable(strings.ReplaceAll(strings.TrimSpace(message), "\n", "; "))
}

// ShortID keeps both ends of a long id: RSA swarm ids all start alike.
func ShortID(id string) string { return Shorten(id, 6, 6) }

// ShortURL keeps more of the end, where renditions differ.
func ShortURL(url string) string { return Shorten(url, 20, 38) }

// Shorten keeps so many characters at each end of a long text.
func Shorten(text string, head, tail int) string {
	chars := []rune(text)
	if len(chars) <= head+tail+2 {
		return text
	}
	return string(chars[:head]) + ".." + string(chars[len(chars)-tail:])
}
