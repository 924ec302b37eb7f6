package feed

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/testenv"
)

func TestPackings(t *testing.T) {
	text := strings.Repeat("télé\n", 1000)
	var zipped bytes.Buffer
	archive := zip.NewWriter(&zipped)
	for _, content := range []string{"read me", text} {
		w, _ := archive.Create(content[:1])
		_, _ = io.WriteString(w, content)
	}
	archive.Close()
	check := func(packed []byte) {
		for limit, want := range map[int64]string{1 << 20: text, 1000: "larger than 1000 bytes when unpacked"} {
			f, err := NewFile(bytes.NewReader(packed), limit)
			if err != nil {
				t.Fatal(err)
			}
			got, err := io.ReadAll(f)
			if err != nil {
				got = []byte(err.Error())
			}
			if string(got) != want {
				t.Errorf("%q: got %.40q", packed[:2], got)
			}
		}
	}
	check(zipped.Bytes())
	xz := exec.CommandContext(t.Context(), testenv.Program(t, "xz"), "-0")
	xz.Stdin = strings.NewReader(text)
	packed, err := xz.Output()
	if err != nil {
		t.Fatal(err)
	}
	check(packed)
}

func TestRefreshing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		name := filepath.Join(t.TempDir(), "list")
		var log bytes.Buffer
		used := make(chan string, 9)
		publish := func(text string, cut int) {
			var packed bytes.Buffer
			w := gzip.NewWriter(&packed)
			_, _ = io.WriteString(w, text)
			if err := errors.Join(w.Close(), os.WriteFile(name, packed.Bytes()[:packed.Len()-cut], 0o600)); err != nil {
				t.Fatal(err)
			}
		}
		publish("part", 4)
		f, err := Open(t.Context(), Config{Kind: "list", Location: name, MaxBytes: 100, Log: zerolog.New(&log), Parse: func(f *File) (func(zerolog.Logger), error) {
			text, _ := io.ReadAll(f)
			f.Flaws.Add(7, "odd")
			return func(zerolog.Logger) { used <- string(text) }, nil
		}})
		if err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Second)
		publish("whole", 0)
		time.Sleep(retryAfter)
		publish("less", 4)
		time.Sleep(DefaultRefresh)
		f.Close()
		if len(used) != 2 || <-used != "part" || <-used != "whole" {
			t.Error("want the part, then the whole, and no part after that")
		}
		if strings.Count(log.String(), `"first_line":7`) != 1 || !strings.Contains(log.String(), "keeping the previous one") {
			t.Error(&log)
		}
	})
}
