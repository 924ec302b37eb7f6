package admin

// IPTV is the Protocol of a channel that comes from a list or from multicast, however it is watched.
const IPTV = "iptv"

// Source is the one upstream of an IPTV channel.
type Source struct {
	Kind             string `json:"kind"` // the scheme of its URL
	State            string `json:"state"`
	Cause            string `json:"cause,omitempty"` // why it last failed; text from the network
	Failing          bool   `json:"failing"`         // it has lately failed, and not played since
	Reconnections    uint64 `json:"reconnections"`
	Lost             uint64 `json:"lost"` // datagrams or segments
	ContinuityErrors uint64 `json:"continuity_errors"`
}

func (s *Source) collect(out Sink) {
	failing := 0.0
	if s.Failing {
		failing = 1
	}
	out.Gauge("channel_source_failing", "1 if a channel's source has lately failed, and not played since.", failing)
	out.Counter("channel_reconnections", "Times that a channel's source was tried again.", s.Reconnections)
	out.Counter("channel_lost", "Datagrams or segments of a channel that never came.", s.Lost)
	out.Counter("channel_continuity_errors", "Breaks in the continuity counters of a channel's MPEG-TS.", s.ContinuityErrors)
}
