package replay

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"slwcache/capture"
	"slwcache/internal/testenv"
)

// facts are what an independent parser counted in a capture of libswift.
type facts struct {
	Inside    netip.Prefix `json:"inside_prefix"`
	Datagrams int64
	Requests  int64 `json:"chunks_requested_inside_to_outside"`
	Delivered int64 `json:"data_outside_to_inside"`
	Local     int64 `json:"data_inside_to_inside"`
	Swarms    []struct {
		ID       string `json:"swarm_id"`
		Viewers  []string
		Distinct int64 `json:"distinct_chunks_outside_to_inside"`
	}
}

func load(t *testing.T, name string) (records tape, want facts) {
	text, err := os.ReadFile(testenv.Shared(t, "ppspp/"+name+".json"))
	if err == nil {
		err = json.Unmarshal(text, &want)
	}
	if err != nil {
		t.Fatal(err)
	}
	files, err := capture.Open([]string{testenv.Shared(t, "ppspp/"+name+".pcap")}, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer files.Close()
	for r := (capture.Record{}); files.Next(&r) == nil; {
		records = append(records, r)
		records[len(records)-1].Data = bytes.Clone(r.Data)
	}
	return records, want
}

func TestCapturesOfLibswift(t *testing.T) {
	for _, name := range []string{"live-p256", "live-p384", "live-late-join", "vod", "live-through-cache"} {
		t.Run(name, func(t *testing.T) {
			records, want := load(t, name)
			swarm := want.Swarms[0]
			// With room for all, each piece crosses once.
			check := func(r Report) {
				t.Helper()
				wantCounts(t, r, want.Delivered, swarm.Distinct, want.Delivered-swarm.Distinct)
			}

			for _, inside := range [][]netip.Prefix{nil, {want.Inside}} {
				r := records.replay(t, Config{Inside: inside})
				check(r)
				if r.Packets != want.Datagrams || r.Requests != want.Requests || r.InsideToInside != want.Local || len(r.Warnings) > 0 ||
					!slices.Equal(r.Inside, []netip.Prefix{want.Inside}) || r.Viewers != int64(len(swarm.Viewers)) ||
					len(r.Channels) != 1 || r.Channels[0].Swarm != swarm.ID || r.Channels[0].Counts != r.Counts {
					t.Errorf("got %+v, want %+v", r, want)
				}
			}

			var doubled tape
			for _, r := range records {
				doubled = append(doubled, r, r)
			}
			check(doubled.replay(t, Config{}))

			for _, snap := range []int{96, 128, 256, 400} {
				t.Run(fmt.Sprint("snap length ", snap), func(t *testing.T) {
					r := records.cut(snap).replay(t, Config{})
					wantCounts(t, r, want.Delivered, swarm.Distinct, want.Delivered-swarm.Distinct)
					wantWarning(t, r, "could not be verified")
				})
			}
		})
	}
}

func TestALateSecondRecordingIsNoSaving(t *testing.T) {
	records, want := load(t, "live-p256")
	for _, shift := range []time.Duration{50 * time.Millisecond, 400 * time.Millisecond} {
		both := slices.Clone(records)
		for _, r := range records {
			r.Time += shift
			both = append(both, r)
		}
		slices.SortStableFunc(both, func(a, b capture.Record) int { return cmp.Compare(a.Time, b.Time) })
		r, distinct := both.replay(t, Config{}), want.Swarms[0].Distinct
		if shift < 250*time.Millisecond {
			wantCounts(t, r, want.Delivered, distinct, want.Delivered-distinct)
			continue
		}
		// Too late to be told from a real repeat, the copies lower the share and are reported.
		wantWarning(t, r, "had them already")
		if alone := 1 - float64(distinct)/float64(want.Delivered); r.Saved > alone {
			t.Errorf("%v apart: saved %.2f, and the capture alone %.2f", shift, r.Saved, alone)
		}
	}
}

func TestLeapsOfTheClockDoNotAddUpToAHang(t *testing.T) {
	records, _ := load(t, "live-p256")
	records = records[:6]
	for i, at := range []time.Duration{0, 4e18, 0, 4e18, 0, 1<<63 - 1 - 8e18 - 2e9} {
		records[i].Time = at
	}
	wantWarning(t, records.replay(t, Config{}), "clock ran back")
}

func TestHTTPSavingsNeedToCrossTheUplink(t *testing.T) {
	lan, other, far := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2"), netip.MustParseAddr("192.0.2.1")
	named, _ := newRun(Config{Inside: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}, Memory: []int64{1 << 20}})
	unnamed, _ := newRun(Config{Memory: []int64{1 << 20}})
	if !named.crosses(lan, far) || named.crosses(lan, other) || named.crosses(far, lan) || !unnamed.crosses(lan, far) || unnamed.crosses(far, lan) {
		t.Error("a download is put on the wrong side")
	}
}
