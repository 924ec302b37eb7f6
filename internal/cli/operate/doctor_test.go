package operate

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/doctor"
)

func TestDoctorUsage(t *testing.T) {
	slwcache(t, "doctor", "--memory", "2G").WantError(t, cli.ExitUsage, "--memory")
	slwcache(t, "doctor", "--lan", "none0", "--memory", "512").WantError(t, cli.ExitUsage, "--memory", "too little")
	slwcache(t, "doctor", "--config", filepath.Join(t.TempDir(), "none.toml")).WantError(t, cli.ExitUsage, "none.toml")
}

func TestDoctorAsksNothingOfAProxysKernel(t *testing.T) {
	file := clitest.File(t, "slwcache.toml", "memory = \"8MiB\"\nrtsp = \":8554\"\nrtsp_origin = \"rtsp://127.0.0.1:1\"\n")
	if o := slwcache(t, "doctor", "--config", file); o.Exit != cli.ExitDone || strings.Contains(o.Stdout, "CAP_") || !strings.Contains(o.Stdout, " 0 fail\n") {
		t.Errorf("got %+v", o)
	}
}

func TestDoctorFailsWithItsFindingsAndTheirFixes(t *testing.T) {
	o := slwcache(t, "doctor", "--lan", "none0", "--memory", "8MiB", "--json")
	var got doctor.Report
	if err := json.Unmarshal([]byte(o.Stdout), &got); err != nil || o.Exit != cli.ExitFailed || got.Failures == 0 || !strings.Contains(o.Stderr, "checks failed") {
		t.Fatalf("got %+v (%v)", o, err)
	}
	var text strings.Builder
	writeFindings(&text, got)
	if last := got.Findings[len(got.Findings)-1]; last.Level != "fail" || !strings.Contains(text.String(), "fix: "+last.Fix+"\n") {
		t.Errorf("got %+v, printed as\n%s", last, &text)
	}
}
