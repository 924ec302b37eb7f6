package sim

import (
	"context"
	"flag"
	"io"
	"os"
	"testing"
	"time"

	"slwcache/traces"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// list is a trace in memory. It hands out few requests at a time, as a pipe does.
type list struct {
	traces.Names
	rest []traces.Request
	end  error
}

func listOf(requests []traces.Request) *list { return &list{rest: requests, end: io.EOF} }

func (l *list) Read(batch []traces.Request) (int, error) {
	if len(l.rest) == 0 {
		return 0, l.end
	}
	n := copy(batch[:min(len(batch), 1000)], l.rest)
	l.rest = l.rest[n:]
	return n, nil
}

// numbered asks for a piece each second.
func numbered(numbers ...uint64) []traces.Request {
	requests := make([]traces.Request, len(numbers))
	for i, n := range numbers {
		requests[i] = traces.Request{Time: time.Hour + time.Duration(i)*time.Second, Piece: n}
	}
	return requests
}

func workload(t testing.TB, scale float64, duration time.Duration) *traces.Generator {
	t.Helper()
	w := traces.PaperWorkload()
	w.Scale, w.Duration = scale, duration
	g, err := traces.Generate(w)
	if err != nil {
		t.Fatal(err)
	}
	return g
}

// failer is a test, plain or of a property.
type failer interface {
	Helper()
	Fatal(args ...any)
}

func mustRun(t failer, r traces.Reader, cfg Config) Report {
	t.Helper()
	report, err := Run(context.Background(), r, cfg)
	if err != nil {
		t.Fatal(err)
	}
	return report
}
