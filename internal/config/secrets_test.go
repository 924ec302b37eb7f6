//go:build unix

package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rs/zerolog"
)

// The manual keeps secrets at 640, and the service could not read them at 600.
func TestOnlySecretsThatAllCanReadAreWarnedOf(t *testing.T) {
	path := filepath.Join(t.TempDir(), "secret")
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for mode, want := range map[os.FileMode]int{0o600: 0, 0o640: 0, 0o644: 2} {
		if err := os.Chmod(path, mode); err != nil {
			t.Fatal(err)
		}
		var log strings.Builder
		Config{ClusterKeyFile: path, AdminTokenFile: path}.Warn(zerolog.New(&log))
		if said := log.String(); strings.Count(said, "\n") != want || strings.Count(said, "chmod o-r") != want {
			t.Errorf("at %o it logged %q", mode, said)
		}
	}
}
