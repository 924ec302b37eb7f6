package cardlab

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts"

	"slwcache/internal/lab"
	"slwcache/internal/pause"
)

// ListPath is where the provider has its M3U list.
const ListPath = "/channels.m3u"

// patience is how long after the show a viewer waits for its last picture.
const patience = 15 * time.Second

// Audience is the provider and the viewers of a show, whose clock starts when it is made.
// Its pieces are pictures. It runs once, and its counts may be read meanwhile from any goroutine.
type Audience struct {
	broadcasts []*broadcast
	viewers    []viewer

	mu       sync.Mutex
	channels []lab.Channel
	fault    error
}

type viewer struct {
	*broadcast
	joins time.Duration // after the show's start
}

// NewAudience draws the viewers. A channel's id is its path on the gateway.
func NewAudience(show lab.Show) (*Audience, error) {
	if err := show.Check(); err != nil {
		return nil, err
	}
	a, start, lags := new(Audience), time.Now(), show.DrawLags(rand.New(rand.NewPCG(show.Seed, 0)))
	for c, viewers := range show.Spread() {
		b := &broadcast{channel: c, start: start, frames: int(show.Duration / frameTime), sums: map[int]uint32{}}
		a.broadcasts, a.channels = append(a.broadcasts, b), append(a.channels, lab.Channel{Swarm: "/tv/" + b.id(), Viewers: viewers})
		for range viewers {
			a.viewers = append(a.viewers, viewer{b, lags[len(a.viewers)]})
		}
	}
	return a, nil
}

// Run watches through the gateway at base.
func (a *Audience) Run(ctx context.Context, base string) error {
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	var watching sync.WaitGroup
	for _, v := range a.viewers {
		watching.Go(func() {
			if !pause.For(ctx, v.joins) {
				return
			}
			waiting, stop := context.WithTimeout(ctx, time.Duration(v.frames)*frameTime+patience)
			defer stop()
			next, err := a.watch(waiting, client, v, base+"/tv/"+v.id()+"/mpegts")
			if err != nil && ctx.Err() == nil {
				a.count(v, lab.Counts{Missing: uint64(max(v.frames-next, 1))}, err)
			}
		})
	}
	watching.Wait()
	return context.Cause(ctx)
}

// watch checks every picture from the first that comes to the show's last, and returns the next one's number.
func (a *Audience) watch(ctx context.Context, client *http.Client, v viewer, url string) (next int, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return 0, err
	}
	response, err := client.Do(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return 0, fmt.Errorf("%s: %s", url, response.Status)
	}
	demuxer := &mpegts.Reader{R: bufio.NewReader(response.Body)}
	if err := demuxer.Initialize(); err != nil {
		return 0, err
	}
	demuxer.OnDataH264(demuxer.Tracks()[0], func(ticks, _ int64, units [][]byte) error {
		frame := min(int((ticks-firstTick)/frameTicks), v.frames)
		if next == 0 {
			next = frame / gop * gop // a viewer begins with a key frame
		}
		switch {
		case frame > next:
			a.count(v, lab.Counts{Missing: uint64(frame - next)}, errors.New("pictures were left out"))
		case frame == v.frames:
		case frame < next || !v.isPicture(frame, units):
			a.count(v, lab.Counts{Corrupt: 1}, errors.New("a picture is not the one that was sent"))
		default:
			a.count(v, lab.Counts{Received: 1}, nil)
		}
		next = frame + 1
		return nil
	})
	for err == nil && next < v.frames {
		err = demuxer.Read()
	}
	return next, err
}

func (a *Audience) count(v viewer, news lab.Counts, fault error) {
	news.Expected = news.Received + news.Missing + news.Corrupt
	a.mu.Lock()
	defer a.mu.Unlock()
	a.channels[v.channel].Add(news)
	if a.fault == nil {
		a.fault = fault
	}
}

// Fault returns the first harm that came to a viewer.
func (a *Audience) Fault() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.fault
}

// Channels returns each channel's counts, the most popular first.
func (a *Audience) Channels() []lab.Channel {
	a.mu.Lock()
	defer a.mu.Unlock()
	channels := slices.Clone(a.channels)
	for c, b := range a.broadcasts {
		b.mu.Lock()
		channels[c].OriginSent = b.sent
		b.mu.Unlock()
	}
	return channels
}

// Distinct returns how many different pictures of a channel were sent.
func (a *Audience) Distinct(channel int) uint64 {
	b := a.broadcasts[channel]
	b.mu.Lock()
	defer b.mu.Unlock()
	return uint64(len(b.sums))
}
