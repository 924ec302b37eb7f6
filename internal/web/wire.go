package web

import (
	"bufio"
	"encoding/gob"
	"io"
	"net/http"
	"net/netip"
	"time"
)

// A node POSTs an ask to a neighbour, and the body of the answer is a run of
// frames. Both are in gob, which keeps a header's bytes as they are. Times go
// as ages, so that the nodes' clocks need not agree.

// ask is a request for a segment, or for what is on the shelf under Recall.
type ask struct {
	Recall *shelfTag

	// The viewer's request, and the name of what the asker would fetch for it.
	Dialled   netip.AddrPort
	Host, URI string
	Header    http.Header
	Object    uint64

	Number, Sequence uint64
	Listed, Ranged   bool
	Limit            time.Duration // of a live segment's life
	Floor            time.Duration
	First, Last      sightingNote
	Stream           streamNote

	// On the keeper.
	voucher voucher
	behind  bool // a later manifest than the asker's has given the URL another meaning
}

type streamNote struct {
	ID, Title, Began uint64
	Name             string
	Live, DASH       bool
	Life             time.Duration
	Layer            uint8
}

type sightingNote struct {
	Sent, Arrived, Target time.Duration
	Live                  bool
	Epoch, Version        string
	Discontinuity, Sum    uint64
	Segments              []fingerprintNote
}

type fingerprintNote struct {
	Sequence, Sum uint64
	Clock         time.Time
}

func (s *sighting) note(now time.Time) sightingNote {
	n := sightingNote{
		Sent: now.Sub(s.sent), Arrived: now.Sub(s.arrived), Target: s.target, Live: s.live,
		Epoch: s.epoch, Version: s.version, Discontinuity: s.discontinuity, Sum: s.sum,
	}
	for _, f := range s.segments {
		n.Segments = append(n.Segments, fingerprintNote{f.sequence, f.sum, f.clock.UTC()})
	}
	return n
}

func (n *sightingNote) sighting(now time.Time) sighting {
	s := sighting{
		sent: now.Add(-n.Sent), arrived: now.Add(-n.Arrived), target: n.Target, live: n.Live,
		epoch: n.Epoch, version: n.Version, discontinuity: n.Discontinuity, sum: n.Sum,
	}
	for _, f := range n.Segments[:min(len(n.Segments), 2*vouchedAround+3)] {
		s.segments = append(s.segments, fingerprint{f.Sequence, f.Sum, f.Clock})
	}
	return s
}

func newAsk(q *request, v *voucher, span string, now time.Time) *ask {
	s := q.stream
	a := &ask{
		Dialled: q.site.dialled, Host: q.Host, URI: joinQuery(q.sentPath(), q.URL.RawQuery), Header: sharedHeader(q, span), Object: v.object,
		Number: v.number, Sequence: v.sequence, Listed: v.listed, Ranged: q.ranged, Limit: s.limit(now),
		Floor: now.Sub(v.floor), First: v.first.note(now), Last: v.last.note(now),
		Stream: streamNote{ID: s.id, Began: s.began, Name: s.name, Live: s.live, DASH: s.dash, Life: s.life, Layer: uint8(s.layer)},
	}
	if s.title != nil {
		a.Stream.Title = s.title.name
	}
	return a
}

func readAsk(r io.Reader, now time.Time) (*ask, error) {
	a := &ask{Header: http.Header{}}
	r = io.LimitReader(r, maxAskBytes)
	if err := gob.NewDecoder(r).Decode(a); err != nil {
		return nil, err
	}
	a.voucher = voucher{
		object: a.Object, number: a.Number, listed: a.Listed, dash: a.Stream.DASH, sequence: a.Sequence, began: a.Stream.Began,
		floor: now.Add(-a.Floor), first: a.First.sighting(now), last: a.Last.sighting(now),
	}
	_, err := io.Copy(io.Discard, r) // net/http watches for a hang-up only after the body
	return a, err
}

// frame is a head, some of the body, or the end. An empty one is a sign of life.
type frame struct {
	Head     *head
	Data     []byte
	End      ending
	Disowned bool // the node is not the number's keeper
}

type ending uint8

const (
	complete     ending = iota + 1
	declined            // or cut short: the asker must go to the origin
	originSilent        // likewise, but the origin has had its time
	otherOrigin         // declined, since the keeper would fetch from elsewhere
)

type head struct {
	Status    int
	Header    http.Header
	Length    int64         // -1 if it is not known
	Age, Life time.Duration // as of the ask's arrival
	Had       bool          // it was not fetched for this ask
}

// frameReader reads frames of a limited size.
type frameReader struct {
	limited io.LimitedReader
	decoder *gob.Decoder
	data    []byte
}

func newFrameReader(r io.Reader) *frameReader {
	f := &frameReader{limited: io.LimitedReader{R: r}}
	f.decoder = gob.NewDecoder(bufio.NewReader(&f.limited))
	return f
}

// read returns the next frame, whose data lasts until the next call.
func (r *frameReader) read() (frame, error) {
	f := frame{Data: r.data[:0]}
	r.limited.N = maxFrameBytes
	err := r.decoder.Decode(&f)
	r.data = f.Data
	return f, err
}
