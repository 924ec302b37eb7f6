package main

import (
	"errors"
	"strings"
	"testing"
)

func TestTable(t *testing.T) {
	table := newTable("lrl")
	table.row("NAME", "N", "NOTE")
	table.row("é\tb", "1,000")
	table.row("\x1b[2J", "7", "two\nlines")
	var got strings.Builder
	table.write(&got)
	const want = `NAME         N  NOTE
é\tb     1,000
\x1b[2J      7  two\nlines
`
	if got.String() != want {
		t.Errorf("got\n%swant\n%s", &got, want)
	}
}

func TestJoinedErrorsMakeOneLine(t *testing.T) {
	if got := oneLine(errors.Join(errors.New("a"), errors.New("b")).Error() + "\n"); got != "a; b" {
		t.Errorf("joined errors read %q", got)
	}
}
