package evaluate

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
)

func TestTraceConvert(t *testing.T) {
	t.Chdir(t.TempDir())
	const request = "1.5 [1] albert: Send Subpiece Request 2:1 to 192.0.2.1:80\n"
	for name, text := range map[string]string{
		"saved.csv":  "Piece;Time;Channel\r\n8;2,5;news\r\n7;1,5;news\r\n",
		"broken.csv": "time,channel,piece\n1,news,seven\n",
		"a.log":      request,
		"b.log":      request,
	} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if got := slwcache(t, "trace", "convert", "saved.csv", "-"); got.Exit != cli.ExitDone || !strings.Contains(got.Stderr, "out of order") ||
		got.Stdout != "time,channel,piece,viewer\n1.500000,news,7,\n2.500000,news,8,\n" {
		t.Errorf("got %+v", got)
	}
	got := clitest.ResultOf[writtenTrace](t, slwcache(t, "trace", "convert", "a.log", "b.log", "out.bin.zst", "--json"))
	if got != (writtenTrace{"out.bin.zst", "oracleGeneral", 2}) {
		t.Errorf("got %+v", got)
	}

	slwcache(t, "trace", "convert", "broken.csv", "half.csv").WantError(t, cli.ExitFailed, "broken.csv: line 2", `"seven"`)
	slwcache(t, "trace", "convert", "saved.csv", "./saved.csv").WantError(t, cli.ExitFailed, "being read")
	slwcache(t, "trace", "convert", "saved.csv", "no/such.csv").WantError(t, cli.ExitFailed, "no/such.csv")
	slwcache(t, "trace", "convert", "a.log", "b.log").WantError(t, cli.ExitUsage, "b.log is a PPLive log")
	slwcache(t, "trace", "convert", "saved.csv").WantError(t, cli.ExitUsage, "file to write")
	slwcache(t, "trace", "convert", "saved.csv", "-", "--json").WantError(t, cli.ExitUsage, "--json")
	if files, _ := filepath.Glob("*"); len(files) != 5 {
		t.Errorf("failures left files: %v", files)
	}
}
