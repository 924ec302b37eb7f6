// Package hlssource plays HLS as a channel: one variant, each segment once and in order, at playing
// speed. MPEG-TS and packed audio pass as they are; the rest is remuxed, and nothing is transcoded.
package hlssource

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"
	"sync"

	"slwcache/internal/tv"
	"slwcache/internal/tv/source/httpclient"
	"slwcache/internal/tv/source/pace"
	"slwcache/internal/web/manifest"
)

const maxChoices = 4 // that are tried

// Player is safe for concurrent use.
type Player struct {
	buffer func(int64) bool
	marks  marks
}

// New returns a player that charges what it holds to buffer, as to cache.Account.Buffer.
func New(buffer func(bytes int64) bool) *Player { return &Player{buffer: buffer} }

// Opening is a channel whose address has begun to answer with a playlist.
type Opening struct {
	Session *httpclient.Session
	// URL was asked for, and Base is where that led.
	URL, Base *url.URL
	Body      io.Reader
}

// Play is the rest of a tv.Source.
func (p *Player) Play(parent context.Context, o Opening, to tv.Sink) error {
	ctx, cancel := context.WithCancel(parent)
	f := &fetcher{session: o.Session, buffer: p.buffer}
	var tasks sync.WaitGroup
	defer func() {
		cancel()
		tasks.Wait()
		f.close()
	}()
	followers, err := open(ctx, f, o)
	if err != nil {
		return err
	}
	main, channel := followers[0], o.URL.String()
	next, resumed := p.marks.get(channel)
	main.begin(edgeTargets, next, resumed)
	out := &output{to: to, paced: pace.New(ctx, to, min(pace.MaxLead, main.target())), fetcher: f, next: next, begun: resumed}
	for i, follower := range followers {
		if i > 0 {
			follower.begin(edgeTargets+1, 0, false) // so that it covers the first picture
		}
		segments := make(chan segment)
		out.lanes = append(out.lanes, &lane{segments: segments})
		tasks.Go(func() { follower.run(ctx, segments) })
	}
	err = out.run(ctx)
	// The tuner may have hung up on silence before we did, and then gives a cause.
	if left := errors.Is(context.Cause(parent), context.Canceled); !left && out.begun && (out.next != next || !errors.Is(err, errEnded)) {
		p.marks.put(channel, out.next)
	}
	return err
}

// open returns the followers of the best variant that answers, and of its audio if that is apart.
func open(ctx context.Context, f *fetcher, o Opening) (followers []*follower, err error) {
	top := &follower{fetcher: f, address: o.URL}
	if err = top.read(o.Body, o.Base); err != nil {
		return nil, err
	}
	if len(top.playlist.Variants) == 0 {
		return []*follower{top}, nil
	}
	choices := slices.DeleteFunc(slices.Clone(top.playlist.Playables), func(c manifest.Playable) bool { return !carried(c.Codecs) })
	if len(choices) == 0 {
		return nil, errors.New("no variant of the playlist has codecs that MPEG-TS can carry")
	}
	slices.SortStableFunc(choices, func(a, b manifest.Playable) int {
		return cmp.Or(cmp.Compare(rank(b), rank(a)), cmp.Compare(b.Bandwidth, a.Bandwidth))
	})
	for _, c := range choices[:min(len(choices), maxChoices)] {
		if followers, err = openChoice(ctx, f, c, manifest.Imports{Values: top.playlist.Variables}); err == nil {
			break
		}
	}
	return followers, err
}

func openChoice(ctx context.Context, f *fetcher, c manifest.Playable, imports manifest.Imports) (followers []*follower, _ error) {
	for _, address := range slices.DeleteFunc([]string{c.URL, c.Audio}, func(s string) bool { return s == "" }) {
		u, err := url.Parse(address)
		if err != nil {
			return nil, errBadURL
		}
		next := &follower{fetcher: f, address: u, imports: imports}
		if err := next.load(ctx, u); err != nil {
			return nil, fmt.Errorf("a variant's playlist: %w", err)
		}
		followers = append(followers, next)
	}
	return followers, nil
}

// rank puts video first, and then the audio that every player has.
func rank(c manifest.Playable) (n int) {
	if c.Video {
		n += 2
	}
	if !names(c.Codecs, "ac-3", "ec-3", "opus") {
		n++
	}
	return n
}

func carried(codecs string) bool {
	return !names(codecs, "av01", "vp08", "vp09", "vp9", "vvc1", "flac", "alac", "ac-4", "mjpg")
}

func names(codecs string, families ...string) bool {
	return slices.ContainsFunc(families, func(family string) bool { return strings.Contains(strings.ToLower(codecs), family) })
}
