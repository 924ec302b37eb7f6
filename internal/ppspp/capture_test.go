package ppspp

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"slwcache/internal/testenv"
)

// traffic and the next two types mirror the counts beside each capture.
type traffic struct {
	Datagrams    int `json:"datagrams"`
	Requested    int `json:"chunks_requested"`
	RequestedOut int `json:"chunks_requested_inside_to_outside"`
	DataIn       int `json:"data_to_inside"`
	DataFromOut  int `json:"data_outside_to_inside"`
	DataLocal    int `json:"data_inside_to_inside"`
	Distinct     int `json:"distinct_chunks"`
}

type swarmCounts struct {
	traffic
	ID              string   `json:"swarm_id"`
	Live            bool     `json:"live"`
	Algorithm       uint8    `json:"signature_algorithm"`
	SigSize         int      `json:"signature_bytes"`
	Groups          int      `json:"signed_groups"`
	Viewers         []string `json:"viewers"`
	DistinctFromOut int      `json:"distinct_chunks_outside_to_inside"`
	First           uint64   `json:"first_chunk"`
	Last            uint64   `json:"last_chunk"`
	SHA256          string   `json:"chunks_sha256"`
	ChunkSize       int      `json:"chunk_bytes"`
}

type captureCounts struct {
	traffic
	Out            int            `json:"datagrams_inside_to_outside"`
	In             int            `json:"datagrams_outside_to_inside"`
	Local          int            `json:"datagrams_inside_to_inside"`
	Bytes          int            `json:"udp_payload_bytes"`
	Largest        int            `json:"largest_udp_payload"`
	KeepAlives     int            `json:"keepalives"`
	Closing        int            `json:"closing_handshakes"`
	Unparsed       int            `json:"unparsed"`
	UnknownChannel int            `json:"unknown_channel"`
	Answered       int            `json:"handshakes_answered"`
	Messages       map[string]int `json:"messages"`
	PerViewer      map[string]int `json:"distinct_chunks_per_viewer"`
	Unprovable     int            `json:"data_outside_to_inside_unprovable_on_arrival"`
	Swarms         []swarmCounts  `json:"swarms"`
	MadeByCache    int            `json:"data_made_by_cache"`
}

type captured struct {
	src, dst netip.AddrPort
	payload  []byte
}

func readCapture(t *testing.T, path string) (all []captured) {
	reader := must(pcapgo.NewReader(bytes.NewReader(must(os.ReadFile(path)))))
	for {
		frame, _, err := reader.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return all
		}
		wantErr(t, path, err, nil)
		packet := gopacket.NewPacket(frame, reader.LinkType(), gopacket.Default)
		ip, udp := packet.NetworkLayer().(*layers.IPv4), packet.TransportLayer().(*layers.UDP)
		all = append(all, captured{
			netip.AddrPortFrom(netip.AddrFrom4([4]byte(ip.SrcIP)), uint16(udp.SrcPort)),
			netip.AddrPortFrom(netip.AddrFrom4([4]byte(ip.DstIP)), uint16(udp.DstPort)),
			udp.Payload,
		})
	}
}

// direction is one half of a channel, named by the id that its receiver chose.
type direction struct {
	src, dst netip.AddrPort
	id       uint32
}

type halfChannel struct {
	hello             Hello
	answered          bool
	claims, atGateway Claims
}

// observer follows one swarm through a capture.
type observer struct {
	t       *testing.T
	inside  netip.Prefix
	halves  map[direction]*halfChannel
	swarm   *Swarm // sees everything
	gateway *Swarm // sees only what comes in from outside
	counts  captureCounts
	chunks  map[uint64][]byte
	fromOut map[uint64]bool
	groups  map[Range]bool
	viewers map[string]map[uint64]bool
}

func (o *observer) handshake(d captured, half *halfChannel) {
	h, err := ParseHello(d.payload)
	if err != nil {
		return
	}
	if !bytes.HasPrefix(d.payload[ChannelIDSize:], h.Append(nil)) {
		o.t.Fatalf("handshake %x is written back as %x", d.payload, h.Append(nil))
	}
	back := direction{d.dst, d.src, h.Channel}
	if h.Channel == 0 {
		o.counts.Closing++
		return
	}
	if o.halves[back] == nil {
		o.halves[back] = &halfChannel{hello: h}
	}
	if half == nil || half.answered {
		return
	}
	half.answered = true
	o.counts.Answered++
	params := must(Negotiate(half.hello, h))
	if o.swarm == nil {
		o.swarm, o.gateway = newSwarm(params), newSwarm(params)
	}
	if params != o.swarm.Params() {
		o.t.Fatalf("two flows of one swarm differ: %+v and %+v", params, o.swarm.Params())
	}
}

func count(n *int, condition bool, by int) {
	if condition {
		*n += by
	}
}

func (o *observer) datagram(d captured, madeByCache bool) {
	c, fromIn, toIn := &o.counts, o.inside.Contains(d.src.Addr()), o.inside.Contains(d.dst.Addr())
	c.Datagrams++
	c.Bytes, c.Largest = c.Bytes+len(d.payload), max(c.Largest, len(d.payload))
	count(&c.Out, fromIn && !toIn, 1)
	count(&c.In, !fromIn && toIn, 1)
	count(&c.Local, fromIn && toIn, 1)
	count(&c.KeepAlives, len(d.payload) == ChannelIDSize, 1)
	id, _ := ChannelID(d.payload)
	half := o.halves[direction{d.src, d.dst, id}]
	count(&c.UnknownChannel, id != 0 && half == nil, 1)
	o.handshake(d, half)
	f := Format{Addressing: Chunks32}
	if o.swarm != nil {
		f = o.swarm.Params().Format
	}
	messages, err := Parse(nil, d.payload, f)
	count(&c.Unparsed, err != nil, 1)
	written := bytes.Clone(d.payload[:ChannelIDSize])
	for _, m := range messages {
		written = f.Append(written, m)
		c.Messages[m.Type.String()]++
		width := int(m.Range.Last - m.Range.First + 1)
		count(&c.Requested, m.Type == Request, width)
		count(&c.RequestedOut, m.Type == Request && fromIn && !toIn, width)
		count(&c.DataIn, m.Type == Data && toIn, 1)
		count(&c.DataFromOut, m.Type == Data && toIn && !fromIn, 1)
		count(&c.DataLocal, m.Type == Data && toIn && fromIn, 1)
		if m.Type == SignedIntegrity {
			o.groups[m.Range] = true
		}
	}
	if !bytes.Equal(written, d.payload) {
		o.t.Fatalf("datagram %d is written back as %x", c.Datagrams, written)
	}
	if half == nil {
		return
	}
	wantErr(o.t, "a captured datagram", feed(o.swarm, &half.claims, messages), nil)
	count(&c.Unprovable, !fromIn && feed(o.gateway, &half.atGateway, messages) != nil, 1)
	if n := len(messages); n > 0 && messages[n-1].Type == Data {
		o.chunk(d, messages[n-1], madeByCache)
	}
}

func (o *observer) chunk(d captured, m Message, madeByCache bool) {
	number, viewer := m.Range.First, d.dst.String()
	if o.viewers[viewer] == nil {
		o.viewers[viewer] = map[uint64]bool{}
	}
	o.viewers[viewer][number] = true
	if !o.inside.Contains(d.src.Addr()) {
		o.fromOut[number] = true
	}
	var r Reply
	wantErr(o.t, "Reply", o.swarm.Reply(&r, number, m.Body, MaxPayload), nil)
	if o.chunks[number] == nil {
		o.chunks[number] = m.Body
		standsAlone(o.t, o.swarm.Params(), &r, number, m.Body, MaxPayload)
	}
	if madeByCache {
		want := bytes.Clone(d.payload[ChannelIDSize:])
		clear(want[r.TimeOffset:][:timeSize])
		if len(r.Parts) != 1 || !bytes.Equal(r.Parts[0], want) {
			o.t.Fatalf("chunk %d: our reply is %x, the relay's %x", number, r.Parts, want)
		}
		o.counts.MadeByCache++
	}
}

func (o *observer) total() captureCounts {
	c, p := o.counts, o.swarm.Params()
	numbers, content := slices.Sorted(maps.Keys(o.chunks)), sha256.New()
	for _, number := range numbers {
		content.Write(o.chunks[number])
	}
	c.Distinct, c.PerViewer = len(numbers), map[string]int{}
	for viewer, got := range o.viewers {
		c.PerViewer[viewer] = len(got)
	}
	c.Swarms = []swarmCounts{{
		traffic: c.traffic, ID: hex.EncodeToString([]byte(p.SwarmID)), Live: p.Live,
		SigSize: p.Format.SigSize, Groups: len(o.groups), Viewers: slices.Sorted(maps.Keys(o.viewers)),
		DistinctFromOut: len(o.fromOut), First: numbers[0], Last: numbers[len(numbers)-1],
		SHA256: hex.EncodeToString(content.Sum(nil)), ChunkSize: p.Format.ChunkSize,
	}}
	if p.Live {
		c.Swarms[0].Algorithm = p.SwarmID[0]
	}
	return c
}

func TestLibswiftCaptures(t *testing.T) {
	for _, name := range []string{"live-p256", "live-p384", "live-late-join", "live-through-cache", "vod"} {
		t.Run(name, func(t *testing.T) {
			var want struct {
				captureCounts
				Inside      netip.Prefix `json:"inside_prefix"`
				CacheFrames []int        `json:"cache_made_frames"`
			}
			wantErr(t, "counts", json.Unmarshal(must(os.ReadFile(testenv.Shared(t, "ppspp/"+name+".json"))), &want), nil)
			maps.DeleteFunc(want.Messages, func(_ string, n int) bool { return n == 0 })
			o := observer{
				t: t, inside: want.Inside, counts: captureCounts{Messages: map[string]int{}},
				halves: map[direction]*halfChannel{}, chunks: map[uint64][]byte{}, fromOut: map[uint64]bool{},
				groups: map[Range]bool{}, viewers: map[string]map[uint64]bool{},
			}
			for i, d := range readCapture(t, testenv.Shared(t, "ppspp/"+name+".pcap")) {
				o.datagram(d, slices.Contains(want.CacheFrames, i+1))
			}
			if got := o.total(); !reflect.DeepEqual(got, want.captureCounts) {
				t.Errorf("counts differ:\n got %+v\nwant %+v", got, want.captureCounts)
			}
		})
	}
}
