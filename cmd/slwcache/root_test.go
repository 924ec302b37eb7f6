package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

// outcome is what a command line left behind.
type outcome struct {
	exit           int
	stdout, stderr string
}

func noEnvironment(string) string { return "" }

// slwcache runs a command line in this process.
func slwcache(t *testing.T, args ...string) outcome {
	t.Helper()
	var stdout, stderr bytes.Buffer
	exit := execute(t.Context(), args, &env{stdin: strings.NewReader(""), stdout: &stdout, stderr: &stderr, getenv: noEnvironment})
	return outcome{exit, stdout.String(), stderr.String()}
}

// wantError requires one line on standard error that holds each of words, and no other output.
func (o outcome) wantError(t *testing.T, exit int, words ...string) {
	t.Helper()
	if o.exit != exit || o.stdout != "" || !strings.HasPrefix(o.stderr, "slwcache: ") || strings.Count(o.stderr, "\n") != 1 {
		t.Errorf("want exit status %d and one line of error, got %+v", exit, o)
	}
	for _, word := range words {
		if !strings.Contains(o.stderr, word) {
			t.Errorf("no %q in %q", word, o.stderr)
		}
	}
}

// resultOf requires success, with one JSON object and nothing else on standard output.
func resultOf[T any](t *testing.T, o outcome) (result T) {
	t.Helper()
	if err := json.Unmarshal([]byte(o.stdout), &result); err != nil || o.exit != exitDone || !strings.HasPrefix(o.stdout, "{") {
		t.Fatalf("want one JSON object, got %+v (%v)", o, err)
	}
	return result
}

func TestWrongUsage(t *testing.T) {
	for line, want := range map[string]string{
		"":                                      "name a command",
		"--json":                                "name a command",
		"stauts":                                `unknown command "stauts"`,
		"help stauts":                           `unknown command "stauts"`,
		"status extra":                          `"extra"`,
		"status --nope":                         "--nope",
		"status --\x1b[2J":                      `--\x1b[2J`,
		"status --admin 9480":                   "--admin",
		"status --log-level loud":               "debug, info, warn, error",
		"run":                                   "--lan",
		"run --lan":                             "--lan",
		"run --lan none0 --memory lots":         `"--memory" flag: not a size`,
		"run --lan none0 --memory 99999999TiB":  `"--memory" flag: too large`,
		"run --lan none0 --memory 512":          "--memory: 512 B is too little",
		"run --lan none0 --memory 0":            "--memory: 0 B is too little",
		"run --lan none0 --datapath xdp":        "auto, kernel, user",
		"run --lan none0 --policy best":         "lru",
		"run --lan none0 --admin 0.0.0.0:9480":  "not on loopback",
		"run --lan none0 --admin localhost:abc": "--admin",
	} {
		t.Run(line, func(t *testing.T) {
			slwcache(t, strings.Fields(line)...).wantError(t, exitUsage, want, "--help")
		})
	}
}

func TestEveryCommandHasHelp(t *testing.T) {
	var check func(cmd *cobra.Command)
	check = func(cmd *cobra.Command) {
		path := strings.Fields(cmd.CommandPath())[1:]
		help := slwcache(t, append(path, "--help")...)
		if help.exit != exitDone || cmd.Short == "" || !strings.Contains(help.stdout, "--json") {
			t.Errorf("%s --help: %+v", cmd.CommandPath(), help)
		}
		if _, examples, _ := strings.Cut(help.stdout, "Examples:"); !strings.Contains(cmd.Example, cmd.CommandPath()) || examples == "" {
			t.Errorf("%s has no example", cmd.CommandPath())
		}
		if again := slwcache(t, append([]string{"help"}, path...)...); again != help {
			t.Errorf("help %s differs from --help: %+v", path, again)
		}
		if cmd.Run != nil {
			t.Errorf("%s must use RunE", cmd.CommandPath())
		}
		for _, sub := range cmd.Commands() {
			check(sub)
		}
	}
	check(rootCommand(&env{}))
}

func TestLogsSuitTheirReader(t *testing.T) {
	for _, terminal := range []bool{false, true} {
		var stderr bytes.Buffer
		log := (&env{stderr: &stderr, terminal: terminal, getenv: noEnvironment}).logger()
		log.Info().Str("lan", "eth\x1b[2J").Msg("caching")
		if json.Valid(stderr.Bytes()) == terminal || !strings.Contains(stderr.String(), "caching") || strings.Contains(stderr.String(), "\x1b[2J") {
			t.Errorf("terminal %v: %q", terminal, &stderr)
		}
	}
}

func TestLostOutputIsAFailure(t *testing.T) {
	reader, writer := io.Pipe()
	reader.Close()
	if err := (&env{stdout: writer, json: true}).print(struct{}{}, nil); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
}
