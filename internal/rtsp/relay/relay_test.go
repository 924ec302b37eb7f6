package relay

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"

	"slwcache/internal/cache"
	"slwcache/internal/cluster/peer"
	"slwcache/internal/cluster/peer/peertest"
	"slwcache/internal/rtsp/record"
	"slwcache/internal/timeline"
)

func at(position time.Duration) func() time.Duration { return func() time.Duration { return position } }

// ask puts a question to a server whose clock is a minute ahead, and returns whether that was blamed.
func ask(t *testing.T, q Question, serve func(*Outflow), use func(*Inflow)) (blamed bool) {
	synctest.Test(t, func(t *testing.T) {
		var network peertest.Network
		transport := network.Join("asker")
		asker, server := peer.New(transport, nil), peer.New(network.Join("server"), func(s *peer.Stream) {
			if o, err := Accept(s, at(time.Hour+time.Minute)); err == nil {
				serve(o)
			}
		})
		defer server.Close()
		defer asker.Close()
		in, err := Ask(t.Context(), asker, "server", at(time.Hour), q)
		if err != nil {
			t.Fatal(err)
		}
		defer in.Close()
		use(in)
		blamed = len(transport.Failures()) > 0
	})
	return blamed
}

func TestQuestionArrivesOnTheServersClockWithItsBytes(t *testing.T) {
	ask(t, Question{Position: time.Hour, Path: "/\xff"}, func(o *Outflow) {
		o.Reply(Reply{Node: o.Path, Skew: o.Position})
	}, func(in *Inflow) {
		if in.Node != "/\xff" || in.Skew != time.Hour+time.Minute {
			t.Errorf("got %+v", in.Reply)
		}
	})
}

// FuzzMessage has a server send any message amid its packets. Only one that is blamed ends them with an error.
func FuzzMessage(f *testing.F) {
	for kind := range awayMessage + 2 {
		f.Add(kind, []byte("12345678"))
		f.Add(kind, []byte{})
	}
	f.Fuzz(func(t *testing.T, kind byte, body []byte) {
		memory, err := cache.Open(1 << 20)
		if err != nil {
			t.Fatal(err)
		}
		defer memory.Close()
		line := timeline.New[*record.Media](timeline.NewPool(memory, timeline.Config{}).NewChannel(memory.Account(), "", 0), 0, timeline.Options{})
		defer line.Discard()
		rec := record.New(record.Config{
			Tracks: record.TracksOf([]*description.Media{{Formats: []format.Format{&format.H264{}}}}), Timeline: line, Account: memory.Account(),
			OnBegin: func() {}, OnClose: func(*record.Segment, int, error) {},
		})
		blamed := ask(t, Question{}, func(o *Outflow) {
			o.Reply(Reply{OK: true})
			o.Begin(&record.Segment{Media: &record.Media{Skews: []time.Duration{0}}})
			_ = o.stream.Send(kind, body) // it may be too long
		}, func(in *Inflow) { err = in.Record(rec, func() bool { return false }) })
		if blamed != (err != nil) || blamed && !errors.Is(err, peer.ErrFailed) {
			t.Errorf("got %v; blamed: %v", err, blamed)
		}
	})
}
