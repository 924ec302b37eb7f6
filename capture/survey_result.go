package capture

// Verdict says what a transparent cache can do with a protocol.
type Verdict string

// The verdicts. Their values are stable, since reports show them.
const (
	Cacheable  Verdict = "cacheable"
	Recognised Verdict = "recognised" // but not served
	Encrypted  Verdict = "encrypted"
	Other      Verdict = "other"
)

// Traffic is what one protocol carried. Bytes are lengths on the wire.
type Traffic struct {
	Packets int64   `json:"packets"`
	Bytes   int64   `json:"bytes"`
	Verdict Verdict `json:"verdict"`
}

// SegmentCounts counts the video segments that were delivered over plain HTTP.
// Bytes are those of the bodies.
type SegmentCounts struct {
	Segments int64 `json:"segments"`
	Bytes    int64 `json:"bytes"`
	// Repeats had been delivered before, so a cache could have saved RepeatBytes.
	Repeats     int64 `json:"repeats"`
	RepeatBytes int64 `json:"repeat_bytes"`
	// QueryRepeats differ from an earlier segment in their query alone. They are
	// no part of Repeats: only a cache told to ignore the query could save them.
	QueryRepeats     int64 `json:"query_repeats"`
	QueryRepeatBytes int64 `json:"query_repeat_bytes"`
	// Unshareable segments were marked as not for a shared cache.
	Unshareable int64 `json:"unshareable"`
	// Unconfirmed counts requests for segments whose answer could not be read.
	Unconfirmed int64 `json:"unconfirmed"`
}

// VideoStream is the segments under one host and directory.
type VideoStream struct {
	Name     string `json:"name"` // printable ASCII
	Protocol string `json:"protocol"`
	SegmentCounts
}

// HTTPVideo is HLS and DASH over plain HTTP, in all and for each stream.
type HTTPVideo struct {
	SegmentCounts
	Playlists int64 `json:"playlists"` // requests for playlists and manifests
	// LostBytes are those of the segments' bytes that fell in gaps of the capture.
	LostBytes int64 `json:"lost_bytes"`
	// NotCrossing counts the segments that Survey.CountOnly ruled out.
	NotCrossing int64         `json:"not_crossing"`
	Streams     []VideoStream `json:"streams"` // most bytes first
}

// SurveyResult is a capture's traffic by protocol.
type SurveyResult struct {
	Packets int64 `json:"packets"`
	Bytes   int64 `json:"bytes"`
	// Protocols holds those that were seen. They add up to Packets and Bytes.
	Protocols map[string]Traffic `json:"protocols"`
	HTTPVideo HTTPVideo          `json:"http_video"`
	// Warnings names the limits that were reached, and what each means.
	Warnings []string `json:"warnings,omitempty"`
}

// Share returns the part of all bytes that has a verdict, from 0 to 1.
func (r SurveyResult) Share(v Verdict) float64 {
	var bytes int64
	for _, t := range r.Protocols {
		if t.Verdict == v {
			bytes += t.Bytes
		}
	}
	return float64(bytes) / float64(max(r.Bytes, 1))
}

// protocol is what a flow speaks.
type protocol uint8

const (
	protoOther protocol = iota
	protoPPSPP
	protoHLS
	protoDASH
	protoHTTP
	protoRTSP
	protoRTP
	protoMPEGTS
	protoPPLive
	protoPPStream
	protoSopCast
	protoBitTorrent
	protoAceStream
	protoTLS
	protoQUIC
	protoSRTP
	protocolCount
)

var protocolTable = [protocolCount]struct {
	name    string
	verdict Verdict
}{
	protoOther:      {"other", Other},
	protoPPSPP:      {"ppspp", Cacheable},
	protoHLS:        {"hls", Cacheable},
	protoDASH:       {"dash", Cacheable},
	protoHTTP:       {"http", Other},
	protoRTSP:       {"rtsp", Cacheable},
	protoRTP:        {"rtp", Cacheable},
	protoMPEGTS:     {"mpegts", Recognised},
	protoPPLive:     {"pplive", Recognised},
	protoPPStream:   {"ppstream", Recognised},
	protoSopCast:    {"sopcast", Recognised},
	protoBitTorrent: {"bittorrent", Recognised},
	protoAceStream:  {"acestream", Recognised},
	protoTLS:        {"tls", Encrypted},
	protoQUIC:       {"quic", Encrypted},
	protoSRTP:       {"srtp", Encrypted},
}

func (p protocol) isHTTP() bool { return p == protoHTTP || p == protoHLS || p == protoDASH }
