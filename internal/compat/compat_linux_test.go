// Package compat holds every commit to what users of a release have: its exported
// API, commands, flags, settings, JSON keys, metrics, routes and file formats.
//
// Each test surveys this build, as one fact to a line, and requires every line of its
// record in testdata. New facts are welcome. A record is never edited to make a test
// pass. Those here are of commit 532de0a, and were written from a checkout of it with:
//
//	sudo go test ./internal/compat -release FOLDER
package compat

import (
	"bytes"
	"flag"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"slwcache/internal/testenv"
)

var release = flag.String("release", "", "write the records from the checkout in this `folder`")

// facts is a set of lines.
type facts map[string]bool

func (f facts) add(words ...string) { f[strings.TrimSpace(strings.Join(words, " "))] = true }

// lacks returns the recorded lines that are not among the facts.
func (f facts) lacks(recorded []string) []string {
	return slices.DeleteFunc(slices.Clone(recorded), func(line string) bool { return f[line] })
}

func lines(t *testing.T, name string) []string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("testdata", name))
	if err != nil || len(text) == 0 {
		t.Fatalf("no record %s: %v", name, err)
	}
	return strings.Split(strings.TrimSpace(strings.ReplaceAll(string(text), "\r", "")), "\n")
}

// hold requires all of a record, or writes it when a release is surveyed.
func hold(t *testing.T, name string, found facts) {
	t.Helper()
	if *release != "" {
		write(t, filepath.Join("testdata", name), []byte(strings.Join(slices.Sorted(maps.Keys(found)), "\n")+"\n"))
	}
	for _, line := range found.lacks(lines(t, name)) {
		t.Errorf("%s: gone or changed: %s", name, line)
	}
}

func write(t *testing.T, path string, data []byte) {
	t.Helper()
	must(t, os.WriteFile(path, data, 0o600))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// output runs a program that must succeed.
func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, &stderr)
	}
	return string(out)
}

// goTool runs the go command in the module under survey.
func goTool(t *testing.T, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, "go"), args...)
	cmd.Dir = *release
	return output(t, cmd)
}

// program is the path of a built slwcache.
type program string

func (p program) command(t *testing.T, format string, args ...any) *exec.Cmd {
	return exec.CommandContext(t.Context(), string(p), strings.Fields(fmt.Sprintf(format, args...))...)
}

func (p program) run(t *testing.T, format string, args ...any) string {
	t.Helper()
	return output(t, p.command(t, format, args...))
}

func TestProgram(t *testing.T) {
	t.Parallel()
	path := testenv.Binary(t)
	if *release != "" {
		goTool(t, "build", "-o", path, "./cmd/slwcache")
	}
	on := func(test func(*testing.T, program)) func(*testing.T) {
		return func(t *testing.T) { test(t, program(path)) }
	}
	testenv.Together(t, 4, map[string]func(*testing.T){
		"flags": on(testFlags), "settings": on(testSettings), "files": on(testFiles), "results": on(testResults),
		"proxies": on(testProxies), "lan": on(testLAN),
	})
}

func TestOnlyALossIsReported(t *testing.T) {
	found := facts{"kept int": true, "retyped string": true, "added int": true}
	got := found.lacks([]string{"kept int", "retyped int", "removed int"})
	if want := []string{"retyped int", "removed int"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
