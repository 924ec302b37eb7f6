package study

import (
	"context"
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"

	"slwcache/internal/testenv"
	"slwcache/pieces"
)

const chainMap = "a b 1\nb a 1\n\nb c 2 # note\nc d 3\nd e 4\ne f 5\n"

func TestTopologyErrors(t *testing.T) {
	for tail, want := range map[string]string{
		"f g":                     "line 8: want",
		"f g NaN":                 "line 8: latency",
		"f g -1":                  "line 8: latency",
		"f f 1":                   "line 8: \"f\" is linked to itself",
		"f e 6":                   "line 8: this link was 5 ms",
		"f g 1 2":                 "line 8: want",
		"f g 1e999":               "line 8: latency",
		"x y 1":                   "no path from \"a\" to \"x\"",
		strings.Repeat("x", 2000): "line 8: longer than 1024",
	} {
		if _, err := ReadTopology(strings.NewReader(chainMap + tail)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20s: got %v, want %s", tail, err, want)
		}
	}
}

func FuzzReadTopology(f *testing.F) {
	f.Add(chainMap)
	f.Add("a b 0\nb c 0\nc d 0\nd e 0\ne f 0\nf g 0")
	f.Fuzz(func(t *testing.T, text string) {
		if m, err := ReadTopology(strings.NewReader(text)); err == nil {
			if s, err := runLabels(t.Context(), newBackbone(m), maxLabels, 3, labelModels[0], 1); err != nil || s.served == 0 {
				t.Fatalf("an accepted map does not run: %v", err)
			}
		}
	})
}

func TestChunkIsFetchedOnceAndFoundAgain(t *testing.T) {
	b := newBackbone(generateTopology(1))
	for k := 1; k <= maxLabels; k++ {
		s, err := newLabelRun(b, k, 10)
		if err != nil {
			t.Fatal(err)
		}
		at := b.access[0]
		s.request(at, pieces.ID{Number: 7})
		first := s.delay
		s.request(at, pieces.ID{Number: 7})
		if s.served != 1 || s.distinct() != 1 || first != 2*b.toServer[at] || s.delay-first != 2*b.distance[at][s.routers[at].owners[7%k]] {
			t.Errorf("k = %d: %v fetches, %v held, delays %v and %v", k, s.served, s.distinct(), first, s.delay-first)
		}
	}
}

func TestLabelsHelpOnEbone(t *testing.T) {
	text, err := os.ReadFile(testenv.Shared(t, "public/topology/ebone-1755.latencies.intra"))
	if err != nil {
		t.Fatal(err)
	}
	m, err := ReadTopology(strings.NewReader(string(text)))
	if err != nil || len(m.names) != 87 {
		t.Fatalf("got %v, %v", m, err)
	}
	var runs []*labelRun
	for _, k := range []int{1, 6, 6} {
		s, err := runLabels(t.Context(), newBackbone(m), k, 1000, labelModels[0], 1)
		if err != nil {
			t.Fatal(err)
		}
		runs = append(runs, s)
	}
	if distinct, load, _ := labelGains(runs); distinct <= 0 || load > -0.2 {
		t.Errorf("distinct chunks change by %v and load by %v", distinct, load)
	}
	if runs[1].delay != runs[2].delay || !reflect.DeepEqual(runs[1].copies, runs[2].copies) {
		t.Error("two runs differ")
	}
}

func TestLabelsCanBeStopped(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Labels(ctx, Options{}, nil, LabelsNodes()); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
