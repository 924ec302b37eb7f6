package evaluate

import (
	"bytes"
	"context"
	"image/png"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
)

// In a cache of two, this loop over three pieces never hits under lru.
const loopTrace = "time,channel,piece\n10,a,1\n11,a,2\n12,a,3\n13,a,1\n14,a,2\n15,a,3\n"

type simRow struct {
	Policy   string  `json:"policy"`
	Size     int64   `json:"size"`
	Unit     string  `json:"unit"`
	Hits     int64   `json:"hits"`
	HitRatio float64 `json:"hit_ratio"`
}

type simJSON struct {
	Requests int64    `json:"requests"`
	Distinct int64    `json:"distinct"`
	Results  []simRow `json:"results"`
}

func simFromStdin(ctx context.Context, stdin io.Reader, args ...string) clitest.Outcome {
	return program.RunIn(ctx, cli.Env{Stdin: stdin}, append([]string{"sim", "-"}, args...)...)
}

func TestSimReadsFilesAndStandardInput(t *testing.T) {
	flags := strings.Fields("--policy lru,opt --size 2,3KiB --warmup 2s --json")
	want := []simRow{{"lru", 2, "pieces", 0, 0}, {"lru", 3072, "bytes", 3, 0.75}, {"opt", 2, "pieces", 2, 0.5}, {"opt", 3072, "bytes", 3, 0.75}}
	odd := clitest.File(t, "trace.csv", "time,channel,piece\n11,a,2\n13,a,1\n15,a,3\n")
	even := clitest.File(t, "trace.csv", "time,channel,piece\n10,a,1\n12,a,3\n14,a,2\n")
	for name, o := range map[string]clitest.Outcome{
		"file":  slwcache(t, append([]string{"sim", clitest.File(t, "trace.csv", loopTrace)}, flags...)...),
		"files": slwcache(t, append([]string{"sim", odd, even}, flags...)...),
		"stdin": simFromStdin(t.Context(), strings.NewReader(loopTrace), flags...),
	} {
		if got := clitest.ResultOf[simJSON](t, o); got.Requests != 4 || got.Distinct != 3 || !slices.Equal(got.Results, want) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestSimGeneratesWhatTraceGenWrites(t *testing.T) {
	workload := strings.Fields("--scale 0.005 --duration 15s --seed 7 --json")
	path := filepath.Join(t.TempDir(), "trace.csv")
	if o := slwcache(t, append([]string{"trace", "gen", "--out", path}, workload...)...); o.Exit != cli.ExitDone {
		t.Fatalf("%+v", o)
	}
	read := clitest.ResultOf[simJSON](t, slwcache(t, "sim", path, "--policy", "lru,opt", "--json"))
	made := clitest.ResultOf[simJSON](t, slwcache(t, append([]string{"sim", "--generate", "--policy", "lru,opt"}, workload...)...))
	if read.Requests != made.Requests || read.Results[0].Hits == 0 || !slices.Equal(read.Results, made.Results) {
		t.Errorf("read %+v, but generated %+v", read, made)
	}
}

func TestSimPrintsATableCSVAndAPlot(t *testing.T) {
	trace, plot := clitest.File(t, "trace.csv", loopTrace), filepath.Join(t.TempDir(), "hits.png")
	o := slwcache(t, "sim", trace, "--policy", "lru,belady,opt", "--size", "2,3KiB", "--plot", plot)
	for _, want := range []string{"lru 0.0% 50.0% belady 33.3% 50.0% opt 33.3% 50.0%", "MEAN belady 100.0% - 100.0%", "6 requests for 3 distinct"} {
		if !strings.Contains(strings.Join(strings.Fields(o.Stdout), " "), want) {
			t.Errorf("no %q in %+v", want, o)
		}
	}
	drawn, err := os.ReadFile(plot)
	if err == nil {
		_, err = png.Decode(bytes.NewReader(drawn))
	}
	if err != nil {
		t.Error(err)
	}
	want := `policy,size,unit,requests,hits,hit_ratio,misses,miss_bytes,byte_hit_ratio,gap_closed
opt,3,pieces,6,3,0.500000,3,3072,0.500000,
`
	if o := slwcache(t, "sim", trace, "--policy", "opt", "--size", "3", "--csv"); o.Stdout != want {
		t.Errorf("got %+v", o)
	}
}

func TestSimKeepsNamesOutOfItsCSV(t *testing.T) {
	trace := clitest.File(t, "trace.csv", "time,channel,piece\n1,=1+1,1\n2,<script>,1\n3,=1+1,1\n")
	if o := slwcache(t, "sim", trace, "--policy", "lru", "--size", "3", "--csv"); !strings.Contains(o.Stdout, "lru,3,pieces,3,1,") || strings.ContainsAny(o.Stdout, "=<") {
		t.Errorf("got %+v", o)
	}
}

func TestSimRefusesWrongUsage(t *testing.T) {
	program.Refuses(t, "", map[string]string{
		"sim":                        "name a trace",
		"sim t --generate":           "not both",
		"sim t --scale 1":            "--scale needs --generate",
		"sim --generate --scale -1":  "--scale",
		"sim --generate --warmup 1h": "swallows the whole",
		"sim t --policy lru,best":    `--policy: "best" is unknown; choose from slw,`,
		"sim t --policy lru,LRU":     "lru is named twice",
		"sim t --policy=":            "--policy: name one",
		"sim t --size 0":             "--size: 0 is too little",
		"sim t --size 2,000":         "commas separate a list",
		"sim t --size 1.5":           `--size "1.5": not a size`,
		"sim t --size 2G":            "unknown unit",
		"sim t --warmup -1s":         "--warmup",
		"sim t --workers -1":         "--workers",
		"sim t --csv --json":         "not both",
		"sim t --plot hits.gif":      "--plot",
	})
}

func TestSimFailsClearly(t *testing.T) {
	trace := clitest.File(t, "trace.csv", loopTrace)
	slwcache(t, "sim", trace+"x").WantError(t, cli.ExitFailed, "trace.csvx")
	slwcache(t, "sim", clitest.File(t, "trace.csv", loopTrace+"16,a,four\n")).WantError(t, cli.ExitFailed, "8", "four")
	slwcache(t, "sim", trace, "--warmup", "6s").WantError(t, cli.ExitFailed, "swallows the whole trace, which lasts 5s")
	slwcache(t, "sim", trace, "--max-memory", "1KiB").WantError(t, cli.ExitFailed, "need at least", "--max-memory")
}

func TestSimStopsWhileItsInputIsSilent(t *testing.T) {
	t.Parallel()
	silent, writer := io.Pipe()
	defer writer.Close()
	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	simFromStdin(ctx, silent).WantError(t, cli.ExitFailed, "interrupted")
}
