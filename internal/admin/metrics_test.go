package admin

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"pgregory.net/rapid"
)

var oddNames = []string{"<script>", "=1+1", "a\"} 1\nb\\", "\xff", "\xfe", "", strings.Repeat("é", 999) + "a", strings.Repeat("é", 999) + "b"}

// Two series with the same labels would fail the whole scrape.
func TestAChannelNamedAsAnothersLabel(t *testing.T) {
	status, long := sample(), strings.Repeat("/a", maxLabelBytes)
	status.Channels = nil
	for _, id := range []string{long, labelValue(long)} {
		status.Channels = append(status.Channels, Channel{ID: id, Protocol: HLS, Traffic: Traffic{Hits: 1}})
	}
	_, addr := serveWith(t, &fake{status: status}, Options{})
	if got := ask(t, addr, "GET /metrics"); strings.Count(got.body, "\nslwcache_channel_viewers{") != 3 {
		t.Errorf("want both channels and the rest, got %d: %.300s", got.code, got.body)
	}
}

func FuzzLabelValue(f *testing.F) {
	for _, name := range oddNames {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got := labelValue(text)
		if len(got) > maxLabelBytes || !utf8.ValidString(got) || strings.ContainsAny(got, "\n\x00") || got == labelValue(text+"x") {
			t.Errorf("%q became %q", text, got)
		}
	})
}

// Channels come, go and are counted anew.
func TestChannelCountersNeverFall(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var book channelBook
		now, shown := time.Now(), map[*channelSeries]uint64{}
		for range 20 {
			var channels []Channel
			first, hits := rapid.IntRange(0, 300).Draw(t, "first"), rapid.Uint64Range(0, 9).Draw(t, "hits")
			for i := range rapid.IntRange(0, 150).Draw(t, "channels") {
				channels = append(channels, Channel{ID: fmt.Sprint(first + i), Traffic: Traffic{Hits: hits}})
			}
			now = now.Add(time.Duration(rapid.IntRange(0, 10).Draw(t, "minutes")) * time.Minute)
			book.update(now, channels)
			for series, before := range shown {
				if series.traffic.Hits < before || series.traffic.Hits > before+9*150 {
					t.Fatalf("%d hits after %d", series.traffic.Hits, before)
				}
			}
			shown[&book.others] = book.others.traffic.Hits
			for _, series := range book.listed {
				shown[series] = series.traffic.Hits
			}
			if len(book.listed) > maxListed || len(book.last) > len(channels) {
				t.Fatalf("%d listed and %d remembered", len(book.listed), len(book.last))
			}
		}
	})
}

func TestAChannelKeepsItsPlaceForAWhile(t *testing.T) {
	var book channelBook
	now, key := time.Now(), channelKey{id: "a"}
	for _, hits := range []uint64{5, 8, 2} {
		book.update(now, []Channel{{ID: "a", Viewers: 1, Traffic: Traffic{Hits: hits}}})
	}
	book.update(now.Add(listedFor), nil)
	if got := book.listed[key]; got == nil || got.traffic.Hits != 10 || got.viewers != 0 {
		t.Errorf("got %+v, want 10 hits and no viewer", got)
	}
	if book.update(now.Add(listedFor+time.Second), nil); len(book.listed) != 0 {
		t.Error("it keeps its place for ever")
	}
}

// For the tests that need the fronts' own metrics, whose packages import this one.
const MaxListed = maxListed

var SampleStatus, OddNames = sample, oddNames

func Scrape(t *testing.T, status Status) string {
	t.Helper()
	_, addr := serveWith(t, &fake{status: status}, Options{Version: "1.2"})
	got := ask(t, addr, "GET /metrics")
	if got.code != http.StatusOK || !strings.HasPrefix(got.header.Get("Content-Type"), "text/plain") {
		t.Fatalf("got %+v", got)
	}
	return got.body
}
