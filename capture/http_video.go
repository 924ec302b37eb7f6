package capture

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/maphash"
	"net/netip"
	"slices"
	"strings"
	"time"

	"slwcache/internal/redact"
)

const (
	// A segment is a repeat if it was last asked for within repeatWindow.
	repeatWindow    = 10 * time.Minute
	maxVideoObjects = 1 << 16
	maxVideoViewers = 1 << 13
	maxVideoStreams = 1024
	// otherStreams collects the streams beyond maxVideoStreams.
	otherStreams = "(other streams)"
)

// videoCounter counts the segments of all HTTP connections, and holds their shared limits.
type videoCounter struct {
	now                          time.Duration
	streams                      map[streamName]*VideoStream
	namesakes                    map[string]int // how many streams a name has stood for
	objects                      recentTable[uint64, *videoObject]
	viewers                      recentTable[videoViewer, protocol] // the kind of playlist that each follows
	playlists, lost, notCrossing int64
	crosses                      func(client, server netip.Addr) bool // nil: all do
	conversations                int
	buffered                     int
	refused                      bool // a conversation, for lack of room
}

type streamName struct{ host, directory string }

type videoViewer struct {
	addr netip.Addr
	host string
}

// videoObject is a body, of which a cache would hold the first bytes.
type videoObject struct{ held int64 }

// objectName holds hashes of all that has to be equal for two bodies to be the same.
type objectName struct{ host, path, query, span, version, codec uint64 }

// videoDownload is a body on its way. The zero value counts nothing.
type videoDownload struct {
	stream          *VideoStream
	exact, anyQuery *videoObject // nil while the length is unknown, or if it is not shareable
	name            objectName
	done            int64
	shareable       bool
	counted         bool // as a repeat of either kind
}

func newVideoCounter() videoCounter {
	return videoCounter{
		streams: map[streamName]*VideoStream{}, namesakes: map[string]int{},
		objects: newRecentTable[uint64, *videoObject](2*maxVideoObjects, repeatWindow),
		viewers: newRecentTable[videoViewer, protocol](maxVideoViewers, repeatWindow),
	}
}

func (v *videoCounter) reserve(bytes int) bool {
	if v.buffered+bytes > maxBufferedBytes {
		return false
	}
	v.buffered += bytes
	return true
}

func (k mediaKind) isPlaylist() bool { return k == hlsPlaylist || k == dashManifest }

func (v *videoCounter) playlist(viewer netip.Addr, host string, proto protocol) {
	v.playlists++
	*v.viewers.use(videoViewer{viewer, host}, v.now) = proto
}

func (v *videoCounter) protocolOf(kind mediaKind, viewer netip.Addr, host string) protocol {
	switch kind {
	case hlsPlaylist, hlsSegment:
		return protoHLS
	case dashManifest:
		return protoDASH
	case mp4Segment, mediaFile:
		if key := (videoViewer{viewer, host}); v.viewers.peek(key) != nil {
			if proto := v.viewers.use(key, v.now); *proto != protoOther {
				return *proto
			}
		}
		if kind == mp4Segment {
			return protoDASH
		}
	}
	return protoHTTP
}

func (v *videoCounter) stream(request *httpHead, proto protocol) *VideoStream {
	name := streamName{request.host, request.directory}
	if v.streams[name] == nil && len(v.streams) >= maxVideoStreams {
		name = streamName{otherStreams, protocolTable[proto].name}
	}
	s := v.streams[name]
	if s == nil {
		s = &VideoStream{Name: otherStreams, Protocol: protocolTable[proto].name}
		if name.host != otherStreams {
			s.Name = v.nameOf(request)
		}
		v.streams[name] = s
	}
	return s
}

// nameOf hides the secrets in a new stream's folder, and numbers those that then look alike.
func (v *videoCounter) nameOf(request *httpHead) string {
	path := redact.Rules{}.Path(request.target)
	name := strings.Map(printableRune, request.host+path[:min(strings.LastIndexByte(path, '/')+1, maxNamePart)])
	if v.namesakes[name]++; v.namesakes[name] > 1 {
		return fmt.Sprintf("%s (%d)", name, v.namesakes[name])
	}
	return name
}

func printableRune(r rune) rune {
	if r <= ' ' || r > '~' {
		return '?'
	}
	return r
}

func (v *videoCounter) start(r *httpRequest, response *httpHead) videoDownload {
	d := videoDownload{stream: r.stream, name: objectName{
		host: maphash.String(textSeed, r.host), path: r.path, query: r.query,
		version: cmp.Or(response.tag, response.modified), codec: response.codec,
	}}
	if response.status == statusPartial {
		d.name.span = r.span
	}
	d.shareable = r.host != "" && !r.private && !response.private && (!r.authorized || response.public)
	d.stream.Segments++
	if !d.shareable {
		d.stream.Unshareable++
	} else if response.length >= 0 && !response.chunked {
		v.identify(&d, response.length)
	}
	return d
}

// identify finds the objects that a download is a copy of. The length tells
// apart bodies that reuse a name.
func (v *videoCounter) identify(d *videoDownload, length int64) {
	find := func(query uint64) *videoObject {
		var buf [7 * 8]byte
		for i, n := range [...]uint64{d.name.host, d.name.path, query, d.name.span, d.name.version, d.name.codec, uint64(length)} {
			binary.LittleEndian.PutUint64(buf[8*i:], n)
		}
		object := v.objects.use(hashText(buf[:]), v.now)
		if *object == nil {
			*object = new(videoObject)
		}
		return *object
	}
	d.exact, d.anyQuery = find(d.name.query), find(0)
}

// finish ends a body. One of unstated length can only now be compared.
func (v *videoCounter) finish(d *videoDownload) {
	if d.shareable && d.exact == nil {
		v.identify(d, d.done)
		d.compare(0)
	}
	*d = videoDownload{}
}

func (d *videoDownload) advance(n int64) {
	if d.stream == nil {
		return
	}
	d.stream.Bytes += n
	d.done += n
	if d.exact != nil {
		d.compare(d.done - n)
	}
}

// compare counts as saved those bytes from an offset on that another download has
// brought already. So an aborted download saves no more than it fetched.
func (d *videoDownload) compare(from int64) {
	same := max(min(d.done, d.exact.held)-from, 0)
	similar := max(min(d.done, d.anyQuery.held)-from-same, 0)
	d.exact.held, d.anyQuery.held = max(d.exact.held, d.done), max(d.anyQuery.held, d.done)
	d.stream.RepeatBytes += same
	d.stream.QueryRepeatBytes += similar
	switch {
	case d.counted:
	case same > 0:
		d.stream.Repeats++
	case similar > 0:
		d.stream.QueryRepeats++
	}
	d.counted = d.counted || same+similar > 0
}

func (v *videoCounter) result() HTTPVideo {
	r := HTTPVideo{Playlists: v.playlists, LostBytes: v.lost, NotCrossing: v.notCrossing, Streams: []VideoStream{}}
	for _, s := range v.streams {
		if s.SegmentCounts == (SegmentCounts{}) {
			continue
		}
		r.Streams = append(r.Streams, *s)
		r.Segments += s.Segments
		r.Bytes += s.Bytes
		r.Repeats += s.Repeats
		r.RepeatBytes += s.RepeatBytes
		r.QueryRepeats += s.QueryRepeats
		r.QueryRepeatBytes += s.QueryRepeatBytes
		r.Unshareable += s.Unshareable
		r.Unconfirmed += s.Unconfirmed
	}
	slices.SortFunc(r.Streams, func(a, b VideoStream) int {
		return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(a.Name, b.Name), cmp.Compare(a.Protocol, b.Protocol))
	})
	return r
}
