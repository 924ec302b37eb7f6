package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"
)

func TestLogsSuitTheirReader(t *testing.T) {
	for _, terminal := range []bool{false, true} {
		var stderr bytes.Buffer
		log := (&Env{Stderr: &stderr, Terminal: terminal}).logger()
		log.Info().Str("lan", "eth\x1b[2J").Msg("caching")
		if json.Valid(stderr.Bytes()) == terminal || !strings.Contains(stderr.String(), "caching") || strings.Contains(stderr.String(), "\x1b[2J") {
			t.Errorf("terminal %v: %q", terminal, &stderr)
		}
	}
}

func TestLostOutputIsAFailure(t *testing.T) {
	reader, writer := io.Pipe()
	reader.Close()
	if err := (&Env{Stdout: writer, JSON: true}).Print(struct{}{}, nil); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
}
