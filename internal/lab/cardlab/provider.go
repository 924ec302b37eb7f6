package cardlab

import (
	"bufio"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts/codecs"

	"slwcache/internal/pause"
)

const (
	frameTicks = int64(frameTime * 90_000 / time.Second)
	firstTick  = gop * frameTicks // leaves room for the PCR, which runs behind
)

// broadcast is one channel's card.
type broadcast struct {
	channel int // from 0
	start   time.Time
	frames  int // in the show; it goes on after them, uncounted

	mu   sync.Mutex
	sums map[int]uint32 // of the slice of each picture that was sent
	sent uint64
}

func (b *broadcast) id() string { return fmt.Sprintf("channel%d", b.channel+1) }

func (b *broadcast) timeOf(frame int) time.Time { return b.start.Add(time.Duration(frame) * frameTime) }

// ServeHTTP sends endless MPEG-TS, from the latest key frame on.
func (b *broadcast) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "video/mp2t")
	_ = b.mux(w, int(time.Since(b.start)/frameTime)/gop*gop, func(next int) bool { // the client has left
		return http.NewResponseController(w).Flush() == nil && pause.For(r.Context(), time.Until(b.timeOf(next)))
	})
}

// mux writes pictures from a key frame on, for as long as more says.
func (b *broadcast) mux(w io.Writer, from int, more func(next int) bool) error {
	out, track := bufio.NewWriter(w), &mpegts.Track{Codec: &codecs.H264{}}
	muxer := &mpegts.Writer{W: out, Tracks: []*mpegts.Track{track}}
	err, now, before := muxer.Initialize(), new(picture), new(picture)
	for frame := from; err == nil && more(frame); frame++ {
		now, before = before, now
		now.draw(b.channel, frame, b.timeOf(frame))
		units, ticks := encode(frame, now, before), firstTick+int64(frame)*frameTicks
		b.note(frame, units)
		if err = muxer.WriteH264(track, ticks, ticks, units); err == nil {
			err = out.Flush()
		}
	}
	return err
}

func sumOf(units [][]byte) uint32 { return crc32.ChecksumIEEE(units[len(units)-1]) }

func (b *broadcast) note(frame int, units [][]byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if frame < b.frames {
		b.sums[frame] = sumOf(units)
		b.sent++
	}
}

func (b *broadcast) isPicture(frame int, units [][]byte) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	sum, sent := b.sums[frame]
	return sent && sum == sumOf(units)
}

// Provider serves a list at ListPath, the guide that it names, and its channels.
func (a *Audience) Provider() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc(ListPath, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, "#EXTM3U x-tvg-url=\"http://%s/guide.xml\"\n", r.Host)
		for _, b := range a.broadcasts {
			fmt.Fprintf(w, "#EXTINF:-1 tvg-id=\"%s\" group-title=\"Test cards\",Channel %d\nhttp://%s/%[1]s.ts\n", b.id(), b.channel+1, r.Host)
		}
	})
	mux.HandleFunc("/guide.xml", a.serveGuide)
	for _, b := range a.broadcasts {
		mux.Handle("/"+b.id()+".ts", b)
	}
	return mux
}

// serveGuide has a programme for each minute of the show.
func (a *Audience) serveGuide(w http.ResponseWriter, _ *http.Request) {
	const stamp = "20060102150405 -0700"
	fmt.Fprintln(w, "<tv>")
	for _, b := range a.broadcasts {
		fmt.Fprintf(w, "<channel id=\"%s\"><display-name>Channel %d</display-name></channel>\n", b.id(), b.channel+1)
	}
	for _, b := range a.broadcasts {
		for t := b.start.Truncate(time.Minute); t.Before(b.timeOf(b.frames)); t = t.Add(time.Minute) {
			fmt.Fprintf(w, "<programme start=\"%s\" stop=\"%s\" channel=\"%s\"><title>Test card at %s</title></programme>\n",
				t.Format(stamp), t.Add(time.Minute).Format(stamp), b.id(), t.Format("15:04"))
		}
	}
	fmt.Fprintln(w, "</tv>")
}
