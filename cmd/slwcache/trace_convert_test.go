package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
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
	if got := slwcache(t, "trace", "convert", "saved.csv", "-"); got.exit != exitDone || !strings.Contains(got.stderr, "out of order") ||
		got.stdout != "time,channel,piece,viewer\n1.500000,news,7,\n2.500000,news,8,\n" {
		t.Errorf("got %+v", got)
	}
	got := resultOf[writtenTrace](t, slwcache(t, "trace", "convert", "a.log", "b.log", "out.bin.zst", "--json"))
	if got != (writtenTrace{"out.bin.zst", "oracleGeneral", 2}) {
		t.Errorf("got %+v", got)
	}

	slwcache(t, "trace", "convert", "broken.csv", "half.csv").wantError(t, exitFailed, "broken.csv: line 2", `"seven"`)
	slwcache(t, "trace", "convert", "saved.csv", "./saved.csv").wantError(t, exitFailed, "being read")
	slwcache(t, "trace", "convert", "saved.csv", "no/such.csv").wantError(t, exitFailed, "no/such.csv")
	slwcache(t, "trace", "convert", "a.log", "b.log").wantError(t, exitUsage, "b.log is a PPLive log")
	slwcache(t, "trace", "convert", "saved.csv").wantError(t, exitUsage, "file to write")
	slwcache(t, "trace", "convert", "saved.csv", "-", "--json").wantError(t, exitUsage, "--json")
	if files, _ := filepath.Glob("*"); len(files) != 5 {
		t.Errorf("failures left files: %v", files)
	}
}
