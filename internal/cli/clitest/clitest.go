// Package clitest runs command lines for tests: in this process, or as the built binary.
package clitest

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"flag"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"slwcache/internal/cli"
)

// Main is a TestMain for tests that mostly wait, of which more may run at once than there are cores.
func Main(m *testing.M) {
	_ = flag.Set("test.parallel", "16") // a default: the command line is read later
	m.Run()
}

// Outcome is what a command line left behind.
type Outcome struct {
	Exit           int
	Stdout, Stderr string
}

// Program is slwcache with only some of its commands.
type Program []cli.Group

// Run runs a command line in this process.
func (p Program) Run(t *testing.T, args ...string) Outcome {
	return p.RunIn(t.Context(), cli.Env{}, args...)
}

// RunIn is Run in a world of the test's making. The streams that e lacks go to the Outcome.
func (p Program) RunIn(ctx context.Context, e cli.Env, args ...string) Outcome {
	var stdout, stderr bytes.Buffer
	e.Stdin = cmp.Or[io.Reader](e.Stdin, strings.NewReader(""))
	e.Stdout, e.Stderr = cmp.Or[io.Writer](e.Stdout, &stdout), cmp.Or[io.Writer](e.Stderr, &stderr)
	exit := cli.Execute(ctx, &e, p, args)
	return Outcome{exit, stdout.String(), stderr.String()}
}

// Refuses requires that a command is wrong usage with each line of arguments, and says the words beside it.
func (p Program) Refuses(t *testing.T, command string, lines map[string]string) {
	t.Helper()
	for line, want := range lines {
		t.Run(line, func(t *testing.T) {
			p.Run(t, strings.Fields(command+" "+line)...).WantError(t, cli.ExitUsage, want, "--help")
		})
	}
}

// progressLine appears only on a slow machine.
var progressLine = regexp.MustCompile(`(?m)^\w+  (\[[= ]+\] +\d+%.*|[\dhms]+)\n`)

// WantError requires one line on standard error that holds each of words, and no other output but progress.
func (o Outcome) WantError(t *testing.T, exit int, words ...string) {
	t.Helper()
	o.Stderr = progressLine.ReplaceAllString(o.Stderr, "")
	if o.Exit != exit || o.Stdout != "" || !strings.HasPrefix(o.Stderr, "slwcache: ") || strings.Count(o.Stderr, "\n") != 1 {
		t.Errorf("want exit status %d and one line of error, got %+v", exit, o)
	}
	for _, word := range words {
		if !strings.Contains(o.Stderr, word) {
			t.Errorf("no %q in %q", word, o.Stderr)
		}
	}
}

// ResultOf requires success, with one JSON object and nothing else on standard output.
func ResultOf[T any](t *testing.T, o Outcome) (result T) {
	t.Helper()
	if err := json.Unmarshal([]byte(o.Stdout), &result); err != nil || o.Exit != cli.ExitDone || !strings.HasPrefix(o.Stdout, "{") {
		t.Fatalf("want one JSON object, got %+v (%v)", o, err)
	}
	return result
}

// File writes a file that lasts as long as the test, and returns its path.
func File[T string | []byte](t *testing.T, name string, content T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
