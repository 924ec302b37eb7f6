package capture

import (
	"fmt"
	"net/netip"
	"time"
)

const (
	maxSurveyFlows = 1 << 16
	surveyFlowIdle = 2 * time.Minute
	maxKnownEnds   = 1 << 14
	knownEndIdle   = time.Hour
)

// Survey sorts traffic by protocol. It classifies whole flows, so a flow's first
// packets count for what it turns out to be. It is not safe for concurrent use.
type Survey struct {
	now       time.Duration          // never goes back
	totals    [protocolCount]Traffic // all that no flow in the table holds
	fragments Traffic                // of packets that are not complete
	flows     recentTable[surveyKey, surveyFlow]
	// known holds UDP ends that speak a protocol, so that one weak match is
	// enough for their other flows.
	known recentTable[surveyEnd, protocol]
	video videoCounter
}

// surveyEnd is an address and port without pointers or padding, which hashes fastest.
type surveyEnd struct {
	addr [16]byte
	port uint16
}

func surveyEndOf(a netip.AddrPort) surveyEnd { return surveyEnd{a.Addr().As16(), a.Port()} }

type surveyKey struct {
	ends      [2]surveyEnd
	transport uint16
}

// surveyFlow is both directions of a flow. Arrays of two are indexed by the sender's end.
type surveyFlow struct {
	packets, bytes int64
	http           *httpConversation
	evidence       flowEvidence
	firstSeq       [2]uint32 // what follows each SYN
	synSeen        [2]bool
	proto          protocol
	interleaved    bool // an RTSP connection that carries its media
	closed         bool // so that late retransmissions start no new conversation
}

// NewSurvey returns an empty survey.
func NewSurvey() *Survey {
	s := &Survey{
		flows: newRecentTable[surveyKey, surveyFlow](maxSurveyFlows, surveyFlowIdle),
		known: newRecentTable[surveyEnd, protocol](maxKnownEnds, knownEndIdle),
		video: newVideoCounter(),
	}
	s.flows.onDrop = s.retire
	return s
}

// CountOnly limits the HTTP video that is counted to downloads that a cache could save.
func (s *Survey) CountOnly(crosses func(client, server netip.Addr) bool) { s.video.crosses = crosses }

func (t *Traffic) add(packets, bytes int64) {
	t.Packets += packets
	t.Bytes += bytes
}

// Add counts one record. It takes duplicates and fragments too.
func (s *Survey) Add(p *Packet) {
	s.now = max(s.now, p.Time)
	if p.Fragment {
		s.fragments.add(1, int64(p.Length))
		return
	}
	if p.Transport != UDP && p.Transport != TCP {
		s.totals[protoOther].add(1, int64(p.Length))
		return
	}
	key, from := surveyKey{transport: uint16(p.Transport)}, 0
	if p.Src.Compare(p.Dst) > 0 {
		from = 1
	}
	key.ends[from], key.ends[1-from] = surveyEndOf(p.Src), surveyEndOf(p.Dst)
	f := s.flows.use(key, s.now)
	switch {
	case p.Duplicate:
	case p.Transport == TCP:
		s.readTCP(key, f, from, p)
	case f.proto == protoOther && len(p.Payload) > 0:
		f.proto = f.evidence.classifyUDP(from, p)
		s.rememberEnds(key, f.proto)
	case f.proto == protoRTP && isSTUN(p.Payload):
		f.proto = protoSRTP
	}
	packets := 1 + min(int64(p.Fragments), s.fragments.Packets)
	bytes := int64(p.Length) + min(int64(p.FragmentBytes), s.fragments.Bytes)
	s.fragments.add(1-packets, int64(p.Length)-bytes)
	if f.interleaved && !isRTSPText(p.Payload) {
		s.totals[protoRTP].add(packets, bytes)
		return
	}
	f.packets += packets
	f.bytes += bytes
}

func (s *Survey) readTCP(key surveyKey, f *surveyFlow, from int, p *Packet) {
	if p.SYN {
		if again := f.synSeen[from] && f.firstSeq[from] == p.Seq+1; !p.ACK && !again && f.packets > 0 {
			s.retire(key, f) // The ports serve a new connection.
			*f = surveyFlow{}
		}
		f.synSeen[from], f.firstSeq[from] = true, p.Seq+1
	}
	if f.proto == protoOther && len(p.Payload) > 0 {
		f.proto = f.evidence.classifyTCP(from, p)
		if f.proto != protoOther && !f.proto.isHTTP() {
			f.endConversation()
		}
	}
	switch {
	case f.proto == protoRTSP:
		s.readRTSP(f, p)
	case f.http != nil || f.startConversation(&s.video, from, p):
		s.video.now = s.now
		f.http.add(from, p)
		if f.http.proto != protoOther {
			f.proto = f.http.proto
		}
		if p.RST || f.http.finished() || f.proto == protoOther && f.evidence.payloads > maxHeldSegments {
			f.closed = f.proto != protoOther
			f.endConversation()
		}
	}
}

// startConversation begins to read HTTP if p starts a message, or has overtaken
// a connection's first bytes.
func (f *surveyFlow) startConversation(v *videoCounter, from int, p *Packet) bool {
	if f.closed || len(p.Payload) == 0 || f.proto != protoOther && !f.proto.isHTTP() {
		return false
	}
	client, first := from, f.evidence.payloads == 1
	switch {
	case startsHTTPRequest(p.Payload):
	case startsHTTPResponse(p.Payload):
		client = 1 - from
	case !first || f.proto != protoOther || !f.synSeen[from] || int32(p.Seq-f.firstSeq[from]) <= 0:
		return false
	}
	f.http = v.newConversation(client)
	if f.http == nil {
		return false
	}
	for end, seen := range f.synSeen {
		if seen && first {
			f.http.half(end).startAt(f.firstSeq[end])
		}
	}
	return true
}

func (f *surveyFlow) endConversation() {
	if f.http != nil {
		f.http.close()
		f.http = nil
	}
}

func (s *Survey) rememberEnds(key surveyKey, proto protocol) {
	switch proto {
	case protoPPSPP, protoPPStream, protoBitTorrent, protoPPLive, protoSopCast:
		for _, end := range key.ends {
			*s.known.use(end, s.now) = proto
		}
	}
}

func (s *Survey) retire(key surveyKey, f *surveyFlow) {
	f.endConversation()
	s.totals[s.classify(key, f)].add(f.packets, f.bytes)
}

// classify names a flow by its content, or else by what its ends and ports suggest.
func (s *Survey) classify(key surveyKey, f *surveyFlow) protocol {
	if f.proto != protoOther {
		return f.proto
	}
	if key.transport == uint16(UDP) {
		for _, end := range key.ends {
			if proto := s.known.peek(end); proto != nil && f.evidence.resembles(*proto) {
				return *proto
			}
		}
	}
	low, high := key.ends[0].port, key.ends[1].port
	if proto := protocolOfPort(Transport(key.transport), min(low, high)); proto != protoOther {
		return proto
	}
	return protocolOfPort(Transport(key.transport), max(low, high))
}

// Result returns the counts so far. Later calls of Add go on undisturbed.
func (s *Survey) Result() SurveyResult {
	totals := s.totals
	totals[protoOther].add(s.fragments.Packets, s.fragments.Bytes)
	for key, f := range s.flows.all {
		totals[s.classify(key, f)].add(f.packets, f.bytes)
	}
	r := SurveyResult{Protocols: map[string]Traffic{}, HTTPVideo: s.video.result()}
	for proto, t := range totals {
		if t.Packets > 0 {
			t.Verdict = protocolTable[proto].verdict
			r.Protocols[protocolTable[proto].name] = t
			r.Packets += t.Packets
			r.Bytes += t.Bytes
		}
	}
	warn := func(reached bool, format string, limit int) {
		if reached {
			r.Warnings = append(r.Warnings, fmt.Sprintf(format, limit))
		}
	}
	warn(s.flows.crowded, "over %d flows at once: some were forgotten early, so \"other\" may be too high", maxSurveyFlows)
	warn(s.video.refused, "over %d HTTP connections at once: the segments of some were not counted", maxConversations)
	warn(s.video.objects.crowded, "over %d recent HTTP segments: some were forgotten early, so repeats may be too low", maxVideoObjects)
	return r
}
