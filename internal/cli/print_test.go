package cli

import (
	"errors"
	"strings"
	"testing"
)

func TestTable(t *testing.T) {
	table := NewTable("lrl")
	table.Row("NAME", "N", "NOTE")
	table.Row("é\tb", "1,000")
	table.Row("\x1b[2J", "7", "two\nlines")
	var got strings.Builder
	table.Write(&got)
	const want = `NAME         N  NOTE
é\tb     1,000
\x1b[2J      7  two\nlines
`
	if got.String() != want {
		t.Errorf("got\n%swant\n%s", &got, want)
	}
}

func TestJoinedErrorsMakeOneLine(t *testing.T) {
	if got := OneLine(errors.Join(errors.New("a"), errors.New("b")).Error() + "\n"); got != "a; b" {
		t.Errorf("joined errors read %q", got)
	}
}
