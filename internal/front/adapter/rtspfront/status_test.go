package rtspfront

import (
	"testing"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/config"
	"slwcache/internal/front"
	"slwcache/internal/rtsp"
	"slwcache/internal/timeline"
)

func TestItsCountersAddToAStatus(t *testing.T) {
	status, from := admin.NewStatus("slw"), time.Unix(1e9, 0).UTC()
	plays := front.Counts{Hits: 4, Misses: 1, BytesServed: 500, BytesFetched: 100, NeighbourHits: 1, BytesFromNeighbours: 2, BytesToNeighbours: 3}
	report(&status, config.Config{}, "", rtsp.Stats{Counts: plays, MemoryUsed: 100, Sessions: 5, Upstream: 6, Refused: 7, Jumps: 8, Channels: []rtsp.ChannelStats{{
		Counts: plays, Name: "/news",
		Windows: []timeline.WindowStats{{From: from, To: from.Add(time.Minute), Bytes: 60, Pieces: 3, State: "growing"}, {Bytes: 40, Pieces: 2}},
	}}})
	want := admin.Traffic{Requests: 5, Hits: 4, Misses: 1, HitRatio: 0.8, BytesServed: 500, BytesFetched: 100, NeighbourHits: 1, BytesFromNeighbours: 2, BytesToNeighbours: 3}
	if r := status.RTSP; status.Traffic != want || r.Plays != want || status.MemoryUsed != 100 || status.BytesWithoutCache != 500 ||
		r.Sessions != 5 || r.Upstream != 6 || r.Refused != 7 || r.Jumps != 8 {
		t.Errorf("got %+v, %+v", status, r)
	}
	window := admin.ShiftWindow{From: from, To: from.Add(time.Minute), State: "growing", Pieces: 3, Bytes: 60}
	if c := status.Channels[0]; c.Protocol != "rtsp" || c.Window.Pieces != 5 || c.Window.Bytes != 100 || c.Windows[0] != window {
		t.Errorf("got %+v", c)
	}
}
