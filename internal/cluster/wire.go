package cluster

import (
	"encoding/binary"
	"errors"
	"io"
	"math"

	"slwcache/internal/policy/labels"
)

// wireVersion covers all that nodes say to each other, the fronts' messages too.
// Nodes of different versions never become members of one cluster. So that they
// can name each other, the hello and the metadata's first byte never change, and
// a hello to a seed always has seedVersion.
const (
	wireVersion = 2
	seedVersion = 1
)

var (
	errMalformed    = errors.New("malformed, or from another version of slwcache")
	errOtherVersion = errors.New("it runs another version of slwcache")
)

// meta is fixed for a node's life. memberlist spreads it with the address.
type meta struct {
	boot   uint64
	k      int
	fronts frontSet
}

func (m meta) encode() []byte {
	return binary.BigEndian.AppendUint64([]byte{wireVersion, byte(m.k), byte(m.fronts)}, m.boot)
}

func decodeMeta(b []byte) (meta, error) {
	r := reader{rest: b}
	version := r.u8()
	m := meta{k: r.u8(), fronts: frontSet(r.u8()), boot: r.u64()}
	if !r.done() || version != wireVersion || m.k < 1 || m.k > MaxLabels || m.fronts>>frontCount != 0 {
		return meta{}, errMalformed
	}
	return m, nil
}

type kind uint8

const (
	kindReport   kind = iota // a report, passed on by all who hear it
	kindAsk                  // a report, and a request for the receiver's
	kindAck                  // a report and the versions of the sender's windows
	kindWindows              // one front's windows
	kindResend               // a request for one front's windows
	kindFarewell             // the sender leaves on purpose
)

// message is what nodes say through memberlist.
type message struct {
	kind     kind
	from     string
	boot     uint64
	report   labels.Report
	versions [frontCount]uint32
	front    int
	windows  windows
}

// windows is a front's announcement. Versions rise through a node's life.
type windows struct {
	version uint32
	state   []byte
}

func appendName(b []byte, name string) []byte { return append(append(b, byte(len(name))), name...) }

func (m message) encode() []byte {
	b := binary.BigEndian.AppendUint64(appendName([]byte{byte(m.kind)}, m.from), m.boot)
	switch m.kind {
	case kindReport, kindAsk:
		b = appendReport(b, m.report)
	case kindAck:
		b = appendReport(b, m.report)
		for _, v := range m.versions {
			b = binary.BigEndian.AppendUint32(b, v)
		}
	case kindWindows:
		b = append(binary.BigEndian.AppendUint32(append(b, byte(m.front)), m.windows.version), m.windows.state...)
	case kindResend:
		b = append(b, byte(m.front))
	case kindFarewell:
	}
	return b
}

// appendReport writes labels plus one, so that None is 0.
func appendReport(b []byte, r labels.Report) []byte {
	for _, n := range []uint64{r.Run.Number, r.Run.Members, math.Float64bits(r.Fraction)} {
		b = binary.BigEndian.AppendUint64(b, n)
	}
	b = append(b, byte(r.Stage), byte(r.Label+1), byte(r.Previous+1), byte(len(r.Near)))
	for _, place := range r.Near {
		b = binary.BigEndian.AppendUint16(b, uint16(place))
	}
	for _, label := range r.Grants {
		b = append(b, byte(label+1))
	}
	return b
}

// decodeMessage keeps no part of b.
func decodeMessage(b []byte) (message, error) {
	r := reader{rest: b}
	m := message{kind: kind(r.u8()), from: string(r.take(r.u8())), boot: r.u64()}
	switch m.kind {
	case kindReport, kindAsk:
		m.report = r.report()
	case kindAck:
		m.report = r.report()
		for i := range m.versions {
			m.versions[i] = r.u32()
		}
	case kindWindows:
		m.front, m.windows.version = r.u8(), r.u32()
		m.windows.state = append([]byte(nil), r.take(min(len(r.rest), maxAnnounce))...)
	case kindResend:
		m.front = r.u8()
	case kindFarewell:
	default:
		r.bad = true
	}
	if !r.done() || !ValidName(m.from) || m.front >= frontCount {
		return message{}, errMalformed
	}
	return m, nil
}

// reader gives zeros once its input has run out.
type reader struct {
	rest []byte
	bad  bool
}

func (r *reader) take(n int) (b []byte) {
	if n > len(r.rest) {
		r.rest, r.bad = nil, true
		return make([]byte, n)
	}
	b, r.rest = r.rest[:n], r.rest[n:]
	return b
}

func (r *reader) u8() int     { return int(r.take(1)[0]) }
func (r *reader) u32() uint32 { return binary.BigEndian.Uint32(r.take(4)) }
func (r *reader) u64() uint64 { return binary.BigEndian.Uint64(r.take(8)) }
func (r *reader) done() bool  { return !r.bad && len(r.rest) == 0 }

func (r *reader) report() labels.Report {
	p := labels.Report{
		Run: labels.Run{Number: r.u64(), Members: r.u64()}, Fraction: math.Float64frombits(r.u64()),
		Stage: labels.Stage(r.u8()), Label: r.u8() - 1, Previous: r.u8() - 1,
	}
	k := r.u8()
	if k > MaxLabels || p.Stage > labels.Choice || math.IsNaN(p.Fraction) {
		r.bad = true
		return p
	}
	for range k {
		p.Near = append(p.Near, int(binary.BigEndian.Uint16(r.take(2))))
	}
	for i := 0; i < k && p.Stage >= labels.Release; i++ {
		p.Grants = append(p.Grants, r.u8()-1)
	}
	return p
}

// forGossip stands in a hello in place of a front's number.
const forGossip = 255

// hello opens each connection, inside TLS. The answer is one byte, 1 for yes.
type hello struct {
	version  byte
	front    int
	from, to string // to is empty when a seed is dialled
}

func newHello(front int, from, to string) hello {
	if to == "" {
		return hello{seedVersion, front, from, to}
	}
	return hello{wireVersion, front, from, to}
}

func (h hello) encode() []byte {
	return appendName(appendName([]byte{h.version, byte(h.front)}, h.from), h.to)
}

// readHello reads no further than the hello's end.
func readHello(r io.Reader) (hello, error) {
	var head [2]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return hello{}, err
	}
	h := hello{version: head[0], front: int(head[1])}
	for _, name := range []*string{&h.from, &h.to} {
		if _, err := io.ReadFull(r, head[:1]); err != nil {
			return hello{}, err
		}
		text := make([]byte, head[0])
		if _, err := io.ReadFull(r, text); err != nil {
			return hello{}, err
		}
		*name = string(text)
	}
	if !ValidName(h.from) {
		return hello{}, errMalformed
	}
	return h, nil
}
