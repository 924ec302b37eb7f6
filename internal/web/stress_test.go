package web_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync"
	"testing"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/testenv"
	"slwcache/internal/web/manifest"
)

const (
	stressMemory, stressSize = 512 << 10, 90_000
	stressViewers            = 8
	stressSteps              = 60
)

// storm is a live channel that keeps restarting under the same names. A segment's
// duration and bytes tell its broadcast.
type storm struct {
	filler []byte

	mu              sync.Mutex
	broadcast, next int
}

func (s *storm) current() (broadcast, next int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.broadcast, s.next
}

func (s *storm) step(restart bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.next++
	if restart {
		s.broadcast, s.next = s.broadcast+1, 0
	}
}

// content begins as the other broadcasts' does, so that only its end gives it away.
func (s *storm) content(broadcast, n int) []byte {
	b := bytes.Clone(s.filler[n:][:stressSize-8])
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, uint32(broadcast)), uint32(n))
}

func (s *storm) serve(w http.ResponseWriter, r *http.Request) {
	broadcast, next := s.current()
	var n int
	if _, err := fmt.Sscanf(r.URL.Path, "/%d.ts", &n); err != nil {
		list := playlist(next)
		for n := next; n < next+4; n++ {
			list = fmt.Appendf(list, "#EXTINF:1.%03d,\n%d.ts\n", broadcast, n)
		}
		_, _ = w.Write(list)
	} else if n%3 == 0 && r.Header["Range"] == nil {
		_, _ = w.Write(s.content(broadcast, n)) // in chunks
	} else {
		file(s.content(broadcast, n))(w, r)
	}
}

func broadcastOf(e manifest.Entry) int {
	return int((e.Duration - time.Second).Round(time.Millisecond).Milliseconds())
}

// check wants a segment from an offset on, of a broadcast or a later one. Only a restart may cut it.
func (s *storm) check(t *testing.T, got *reply, since, n, offset int) {
	latest, _ := s.current()
	for broadcast := since; broadcast <= latest; broadcast++ {
		want := s.content(broadcast, n)[offset:]
		if got.err == nil && bytes.Equal(got.body, want) || got.err != nil && latest > since && bytes.HasPrefix(want, got.body) {
			return
		}
	}
	t.Errorf("%d.ts of broadcast %d from %d: status %d, %d bytes that end in %x, error %v", n, since, offset, got.status, len(got.body), got.body[max(len(got.body)-8, 0):], got.err)
}

// rewind wants a recorded segment, if one is held, to be of the broadcast that its playlist says.
func (s *storm) rewind(t *testing.T, r *rig) {
	const path = "/live.m3u8?shift=3s"
	m, err := manifest.Parse(r.get(path).body, parseURL(t, path))
	if err != nil || len(m.Entries) == 0 {
		return
	}
	nullPacket := []byte{0x47, 0x1f, 0xff} // which is what a gap is answered with
	if got := r.get(m.Entries[0].URL); got.err == nil && got.status == http.StatusOK && !bytes.HasPrefix(got.body, nullPacket) {
		s.check(t, got, broadcastOf(m.Entries[0]), int(binary.BigEndian.Uint32(got.body[len(got.body)-4:])), 0)
	}
}

func (s *storm) watch(t *testing.T, r *rig, random *rand.Rand) {
	var slow []func()
	for range stressSteps {
		m, err := manifest.Parse(r.get("/live.m3u8").body, parseURL(t, "/"))
		if err != nil {
			t.Error(err)
			break
		}
		e := m.Entries[random.IntN(len(m.Entries))]
		since, n := broadcastOf(e), int(e.Sequence)
		switch action := random.IntN(40); {
		case action == 0:
			r.proxy.Purge("/live.m3u8")
		case action < 9:
			s.step(action == 1)
			r.clock.advance(time.Second)
		case action < 13:
			got := r.begin(http.MethodGet, e.URL, nil).read(100)
			slow = append(slow, func() { s.check(t, got.finish(), since, n, 0) })
		case action < 15:
			if got := r.begin(http.MethodGet, e.URL, nil); got.rest != nil {
				got.rest.Close()
			}
		case action < 19:
			offset := random.IntN(stressSize)
			s.check(t, r.get(e.URL, "Range", fmt.Sprintf("bytes=%d-%d", offset, stressSize-1)), since, n, offset)
		case action < 23:
			s.rewind(t, r)
		default:
			s.check(t, r.get(e.URL, "Cache-Control", "max-age="+strconv.Itoa(action-23)), since, n, 0)
		}
		if len(slow) > 2 {
			slow[0]()
			slow = slow[1:]
		}
	}
	for _, finish := range slow {
		finish()
	}
}

func stress(t *testing.T, rigs ...*rig) {
	s := &storm{filler: noise("", 2*stressSize)}
	rigs[0].origin.handle("*", s.serve)
	const slack = 3 * stressSize // what is left for bodies in transit
	taken := cache.Peak(stressMemory) - stressMemory - slack
	for _, r := range rigs {
		r.cache.Account().Buffer(taken)
	}
	crowd(stressViewers, func(i int) *reply {
		s.watch(t, rigs[i%len(rigs)], rand.New(rand.NewPCG(1, uint64(i))))
		return nil
	})()
	for _, r := range rigs {
		if s := r.proxy.Stats(); s.Restarts == 0 || s.Hits == 0 {
			t.Errorf("the storm was too mild: %+v", s)
		}
		closed := crowd(stressViewers, func(i int) *reply { return r.get("/live.m3u8", "Cookie", strconv.Itoa(i)) })
		r.proxy.Close()
		closed()
		testenv.Eventually(t, "the budget is given back", func() bool { return r.cache.Held() == 0 && r.cache.InTransit() == taken })
	}
}

func TestEveryByteIsRightInAStorm(t *testing.T) {
	t.Parallel()
	t.Run("on loopback", func(t *testing.T) { stress(t, newRig(t, withMemory(stressMemory))) })
	t.Run("in a cluster", func(t *testing.T) {
		virtual(t, func(t *testing.T) {
			c := newCampus(t, withMemory(stressMemory))
			stress(t, c.nodes[0].rig, c.nodes[1].rig, c.nodes[2].rig)
		})
	})
}
