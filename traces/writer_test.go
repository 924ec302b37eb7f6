package traces

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func copyRequests(w *Writer, in *Input) error {
	batch := make([]Request, 100)
	for {
		n, err := in.Read(batch)
		if errors.Is(err, io.EOF) {
			return w.Close()
		}
		if err := errors.Join(err, w.Write(batch[:n])); err != nil {
			return err
		}
	}
}

func converted(t *testing.T, content string, format Format) string {
	t.Helper()
	var out strings.Builder
	in := openBytes(t, content)
	w, err := NewWriter(&out, format, in)
	if err == nil {
		err = copyRequests(w, in)
	}
	if err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestWrittenNamesStayText(t *testing.T) {
	const want = "time,channel,piece,viewer\n1.000000,'=1+1,1,'@x\n2.000000001,''-2,2,'tis\n3.500000,\"a;=1\",3,\" \"\"b\"\" \"\n"
	typed := strings.NewReplacer("'=", "=", "'@", "@").Replace(want)
	if got := converted(t, typed, CSV); got != want {
		t.Errorf("wrote %q", got)
	}
	wantRows(t, []namedRow{
		{time.Second, "=1+1", 1, "@x", 0}, {2*time.Second + 1, "'-2", 2, "'tis", 0}, {3500 * time.Millisecond, "a;=1", 3, ` "b" `, 0},
	}, fileWith(t, "trace", want))
}

func TestMarkupAndFormulasStayOneFieldOfText(t *testing.T) {
	for typed, want := range map[string]string{"<script>": "<script>", "+1": "'+1", `"=A(1,""b"")"`: `"'=A(1,""b"")"`, `" =1+1"`: "' =1+1"} {
		const header = "time,channel,piece,viewer\n"
		if got := converted(t, header+"1,"+typed+",1,"+typed+"\n", CSV); got != header+"1.000000,"+want+",1,"+want+"\n" {
			t.Errorf("%s became %q", typed, got)
		}
	}
}

func TestCreateFollowsTheName(t *testing.T) {
	for name, start := range map[string]string{
		"t.csv": "time,", "t": "time,", "t.csv.gz": "\x1f\x8b", "T.CSV.ZST": "\x28\xb5",
		"t.bin": "\x00", "t.oracleGeneral.zst": "\x28\xb5", "t.oracleGeneral.bin.gz": "\x1f\x8b",
	} {
		path, in := filepath.Join(t.TempDir(), name), openBytes(t, cleanCSV)
		w, err := Create(path, "", in)
		if err != nil || copyRequests(w, in) != nil {
			t.Fatal(name, err)
		}
		content, _ := os.ReadFile(path)
		oracle := strings.Contains(name, "bin") || strings.Contains(name, "oracle")
		rows, _, err := readText(string(content))
		if err != nil || len(rows) != 3 || !strings.HasPrefix(string(content), start) || (rows[0].channel == "0") != oracle {
			t.Errorf("%s: %v, %v", name, rows, err)
		}
		wantAlone(t, path, string(content))
	}
}

func wantAlone(t *testing.T, path, content string) {
	t.Helper()
	files, _ := os.ReadDir(filepath.Dir(path))
	if got, _ := os.ReadFile(path); string(got) != content || len(files) != 1 {
		t.Errorf("%s holds %q, in a folder with %v", path, got, files)
	}
}

func TestFailedWriteLeavesTheOldFile(t *testing.T) {
	stopped, stop := context.WithCancel(t.Context())
	stop()
	for words, batch := range map[string][]Request{
		"its times run from 0": {{Time: -1}},
		"under 4 GiB":          {{Size: 1 << 32}},
		"2^48":                 {{Piece: 1 << 48}, {Channel: 1}},
		"canceled":             {{}},
	} {
		path := fileWith(t, "t.bin.gz", "old")
		w, err := Create(path, "", nil)
		if err != nil {
			t.Fatal(err)
		}
		wantFailure(t, errors.Join(w.Write(batch), w.CloseContext(stopped)), words)
		wantAlone(t, path, "old")
	}
}

func TestCreateRefusesItsOwnInput(t *testing.T) {
	path := fileWith(t, "t.csv", cleanCSV)
	link := filepath.Join(t.TempDir(), "other.csv")
	if err := os.Link(path, link); err != nil {
		t.Fatal(err)
	}
	in, err := Open([]string{path}, Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer in.Close()
	_, err = Create(link, "", in)
	wantFailure(t, err, "being read")
	wantAlone(t, path, cleanCSV)
}
