package chart

import (
	"bytes"
	"encoding/xml"
	"errors"
	"image/png"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func save(t *testing.T, name string, charts ...Chart) []byte {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := Save(path, charts...); err != nil {
		t.Fatal(err)
	}
	file, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func TestAnSVGHasItsLabelsAsText(t *testing.T) {
	file := save(t, "a.svg", Chart{
		Title: "Hits", LogX: true, XBytes: true, Percent: true,
		Series: []Series{{Name: "<script>", X: []float64{1 << 20, 4 << 20}, Y: []float64{0.3, 0.9}}},
	})
	var texts []string
	for decoder := xml.NewDecoder(bytes.NewReader(file)); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			t.Fatal(err)
		}
		if data, ok := token.(xml.CharData); ok {
			texts = append(texts, string(data))
		}
	}
	for _, want := range []string{"Hits", "<script>", "1 MiB", "2 MiB", "4 MiB", "0%", "100%"} {
		if !slices.Contains(texts, want) {
			t.Errorf("no text %q", want)
		}
	}
}

func TestAPolicyHasOneColourInEveryChart(t *testing.T) {
	alone := stylesOf([]Series{{Name: "lru"}})
	among := stylesOf([]Series{{Name: "ceiling"}, {Name: "lru: hits"}, {Name: "lru: bytes"}, {Name: "opt"}, {}})
	if among[1] != alone[0] || len(slices.Compact(slices.Sorted(slices.Values(among)))) != len(among) {
		t.Errorf("lru alone has the style %v, and five lines have %v", alone, among)
	}
}

func TestChartsWithFewPointsMakeAGrid(t *testing.T) {
	one := []Series{{X: []float64{7}, Y: []float64{0}}}
	image, err := png.Decode(bytes.NewReader(save(t, "a.PNG", Chart{}, Chart{Series: one}, Chart{Series: one, LogX: true})))
	if err != nil || image.Bounds().Dx() != 1650 || image.Bounds().Dy() != 924 {
		t.Fatalf("%v, %v", image.Bounds(), err)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	dir := t.TempDir()
	for want, err := range map[string]error{
		".svg or .png": CheckName("a.pdf"),
		"no folder":    CheckName(filepath.Join(dir, "none", "a.png")),
		`line "bad"`:   Save(filepath.Join(dir, "a.svg"), Chart{Series: []Series{{Name: "bad", X: []float64{1}, Y: []float64{math.Inf(1)}}}}),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
