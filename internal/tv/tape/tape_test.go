package tape_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/lab/tslab"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/timeline"
	"slwcache/internal/tv/tape"
)

var h264 = tslab.Signal{Coding: mpegts.H264}

type rig struct {
	*tape.Tape
	*tape.Recorder
	t     *testing.T
	cache *cache.Cache
	pool  *timeline.Pool
}

func newRig(t *testing.T, memory int64) *rig {
	c, err := cache.Open(memory)
	if err != nil {
		t.Fatal(err)
	}
	r, account := &rig{t: t, cache: c, pool: timeline.NewPool(c, timeline.Config{})}, c.Account()
	r.Tape, r.Recorder = tape.New(tape.Config{Pool: r.pool, Account: account, Channel: r.pool.NewChannel(account, "tv", 0)})
	t.Cleanup(func() {
		r.Close(nil)
		if r.Discard(); c.Held()+c.InTransit() != 0 {
			t.Errorf("%d bytes are still charged", c.Held()+c.InTransit())
		}
		c.Close()
	})
	return r
}

func (r *rig) write(stream []byte, chunk int) {
	for piece := range slices.Chunk(stream, chunk) {
		_, _ = r.Write(piece)
	}
}

func drain(reader *tape.Reader) (got []byte, err error) {
	defer reader.Close()
	for {
		n, err := reader.Wait(context.Background())
		if err != nil {
			return got, err
		}
		chunk := make([]byte, n)
		m, _ := reader.Read(chunk)
		got = append(got, chunk[:m]...)
	}
}

// want ends the tape.
func (r *rig) want(reader *tape.Reader, parts ...[]byte) {
	r.t.Helper()
	r.Close(nil)
	if got, err := drain(reader); !errors.Is(err, io.EOF) || !bytes.Equal(got, slices.Concat(parts...)) {
		r.t.Errorf("got %d bytes and %v, want %d other ones", len(got), err, len(slices.Concat(parts...)))
	}
}

func TestViewerBeginsWithTheTablesAndTheLatestKeyFrame(t *testing.T) {
	for name, s := range map[string]tslab.Signal{
		"H.264": h264, "HEVC": {Coding: mpegts.H265}, "MPEG-2": {Coding: mpegts.MPEG2Video},
		"flag alone": {Coding: 0x33, Flagged: true}, "scrambled": {Coding: mpegts.H264, Flagged: true, Scrambled: true},
	} {
		for _, chunk := range []int{1, 187, 1316, 1 << 20} {
			t.Run(name, func(t *testing.T) {
				r, stream := newRig(t, 8<<20), slices.Concat([]byte("G garbage"), s.Frames(3, 30), []byte("more G garbage"), s.Frames(30, 60))
				whole := r.Beginning()
				r.write(stream, chunk)
				r.Flush()
				r.want(r.Live(), s.Frames(50, 60))
				r.want(whole, stream)
			})
		}
	}
}

func TestPauseInAKeyFrameLosesNothing(t *testing.T) {
	r := newRig(t, 8<<20)
	stream, pause := h264.Frames(0, 30), len(h264.Frames(0, 25))+3*mpegts.PacketSize+50
	r.write(stream[:pause], 1000)
	r.Flush()
	r.write(stream[pause:], 1000)
	r.Flush()
	r.want(r.Live(), h264.Frames(25, 30))
}

func TestStreamsWithoutKeyFramesAreCutByTime(t *testing.T) {
	for name, c := range map[string]struct {
		stream []byte
		unit   int
	}{
		"scrambled": {tslab.Signal{Coding: mpegts.H264, Scrambled: true}.Frames(0, 100), mpegts.PacketSize},
		"unknown":   {tslab.Signal{Coding: 0x33}.Frames(0, 400), mpegts.PacketSize},
		"MP3":       {tslab.Audio(0, 200)[100:], tslab.AudioFrameBytes},
	} {
		r := newRig(t, 8<<20)
		r.write(c.stream, 1000)
		r.Close(nil)
		got, _ := drain(r.Live())
		if got = bytes.TrimPrefix(got, tslab.Signal{Coding: 0x33}.Tables()); name == "scrambled" {
			got = bytes.TrimPrefix(got, h264.Tables())
		}
		if len(got) == 0 || len(got) > 50_000 || len(got)%c.unit != 0 || !bytes.HasSuffix(c.stream, got) {
			t.Errorf("%s: a viewer gets %d bytes", name, len(got))
		}
	}
}

func TestSegmentsHaveTheirDurationsAndGaps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 8<<20)
		whole := r.Beginning()
		r.write(h264.Frames(0, 26), 1000)
		time.Sleep(time.Second)
		position := r.pool.Now()
		r.write(h264.Frames(26, 51), 1000)
		r.write(h264.Picture(51)[:100], 1000)
		r.Break()
		r.write(h264.Frames(510, 530)[100:], 1000)
		r.want(whole, h264.Frames(0, 51), h264.Frames(510, 530)[mpegts.PacketSize:])
		if first := r.Timeline().KeyFrom(0); first.Media.Duration != time.Second || first.Gap {
			t.Errorf("the first group of pictures is %+v", first)
		}
		if !slices.ContainsFunc(r.Timeline().Between(0, r.pool.Now()+time.Second), func(s *tape.Segment) bool { return s.Gap }) {
			t.Error("no gap is marked")
		}
		if got, _ := drain(r.From(position - time.Millisecond)); !bytes.HasPrefix(got, h264.Frames(25, 51)) {
			t.Error("a position is not played from its key frame")
		}
	})
}

func TestSlowViewerSkipsToAKeyFrame(t *testing.T) {
	r := newRig(t, 256<<10)
	r.write(h264.Frames(0, 10), 1000)
	r.Flush()
	slow, exact := r.Live(), r.Beginning()
	r.write(h264.Frames(10, 510), 1000)
	r.Close(nil)
	got, _ := drain(slow)
	if first, ok := bytes.CutSuffix(got, h264.Frames(500, 510)); !ok || !bytes.HasPrefix(h264.Frames(0, 25), first) || len(first)%mpegts.PacketSize != 0 {
		t.Errorf("the slow viewer got %d bytes", len(got))
	}
	if _, err := drain(exact); !errors.Is(err, tape.ErrBehind) {
		t.Errorf("the exact reader got %v", err)
	}
}

func TestViewersWakeOnceABatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, wakes := newRig(t, 8<<20), 0
		reader := r.Beginning()
		defer reader.Close()
		go func() {
			for piece := range slices.Chunk(h264.Frames(1, 25), mpegts.PacketSize) {
				_, _ = r.Write(piece)
				time.Sleep(5 * time.Millisecond)
			}
			r.Close(nil)
		}()
		for n, err := reader.Wait(t.Context()); err == nil; n, err = reader.Wait(t.Context()) {
			_, _ = reader.Read(make([]byte, n))
			wakes++
		}
		if wakes < 10 || wakes > 12 {
			t.Errorf("%d wake-ups in a second", wakes)
		}
	})
}

func TestSendToASocket(t *testing.T) {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	near, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer near.Close()
	r := newRig(t, 8<<20)
	r.write(h264.Frames(0, 40), 1000)
	r.Close(nil)
	go func() {
		far, _ := l.AcceptTCP()
		defer far.Close()
		socket, _ := far.SyscallConn()
		reader := r.Live()
		defer reader.Close()
		for n, err := reader.Wait(t.Context()); err == nil; n, err = reader.Wait(t.Context()) {
			if _, err := reader.SendTo(socket, n); errors.Is(err, errors.ErrUnsupported) {
				_, _ = io.CopyN(far, reader, n)
			}
		}
	}()
	if got, _ := io.ReadAll(near); !bytes.Equal(got, h264.Frames(25, 40)) {
		t.Errorf("got %d bytes", len(got))
	}
}

// FuzzRecorder wants the source's own bytes back, whatever they are and however they come.
func FuzzRecorder(f *testing.F) {
	f.Add(h264.Frames(24, 26), uint16(100))
	f.Add(tslab.Signal{Coding: mpegts.H265}.Frames(25, 26), uint16(188))
	f.Add(tslab.Audio(0, 6), uint16(7))
	f.Add(bytes.Repeat([]byte{0xff, 0xf1, 0x50, 0x80, 0x01, 0x1f, 0xfc, 0}, 6), uint16(3))
	f.Fuzz(func(t *testing.T, stream []byte, chunk uint16) {
		r := newRig(t, 1<<20)
		whole := r.Beginning()
		for piece := range slices.Chunk(stream[:min(len(stream), 64<<10)], int(chunk)+1) {
			if _, _ = r.Write(piece); piece[0]%2 == 0 {
				r.Flush()
			}
		}
		r.want(whole, stream[:min(len(stream), 64<<10)])
	})
}
