package replay

import (
	"cmp"
	"net/netip"
	"slices"

	"slwcache/capture"
	"slwcache/internal/ppspp"
	"slwcache/internal/units"
)

// Counts are in PPSPP pieces.
type Counts struct {
	Viewers   int64   `json:"viewers"`   // inside sockets that asked for a piece or got one
	Requests  int64   `json:"requests"`  // from inside to outside, on followed flows
	Delivered int64   `json:"delivered"` // from outside to inside
	Distinct  int64   `json:"distinct"`  // among those
	Hits      int64   `json:"hits"`      // those of Delivered that the cache would have supplied
	Saved     float64 `json:"saved"`     // Hits over Delivered
}

// Channel is one swarm.
type Channel struct {
	Swarm string `json:"swarm"` // its id in hexadecimal, or what was captured of it
	Live  bool   `json:"live"`
	Counts
}

// Point is the result at one memory size.
type Point struct {
	Memory int64   `json:"memory"`
	Hits   int64   `json:"hits"`
	Saved  float64 `json:"saved"`
}

// Unfollowed counts what came on flows that the engine could not serve, mostly
// for want of their handshake. It is part of Delivered, and never a hit.
type Unfollowed struct {
	Flows     int64 `json:"flows"`
	Delivered int64 `json:"delivered"`
	Repeats   int64 `json:"repeats"` // of a piece that was delivered before
}

// Savings sets the bytes saved against all traffic.
type Savings struct {
	AllBytes       int64   `json:"all_bytes"`       // on the wire, less duplicate recordings
	CacheableBytes int64   `json:"cacheable_bytes"` // content of PPSPP pieces and HTTP video segments
	PPSPPBytes     int64   `json:"ppspp_bytes"`     // content of the hits
	HTTPBytes      int64   `json:"http_bytes"`      // content of the repeated segments
	OfCacheable    float64 `json:"of_cacheable"`
	OfAll          float64 `json:"of_all"`
}

// Report is the result of a run. Its lists and maps are never nil.
type Report struct {
	Packets     int64   `json:"packets"` // every record read
	Bytes       int64   `json:"bytes"`
	Seconds     float64 `json:"seconds"` // from the first record to the last
	Duplicates  int64   `json:"duplicates"`
	Cut         int64   `json:"cut"` // records that the snap length cut short
	Interrupted bool    `json:"interrupted"`

	Inside         []netip.Prefix `json:"inside"`
	InsideInferred bool           `json:"inside_inferred"`
	Policy         string         `json:"policy"`
	Memory         int64          `json:"memory"` // the largest size, which the counts are for

	Counts
	// Unverified pieces were cut short and taken on trust, which makes Hits an estimate.
	Unverified     int64      `json:"unverified"`
	Estimated      bool       `json:"estimated"`
	InsideToInside int64      `json:"inside_to_inside"` // pieces, no part of Delivered
	Unfollowed     Unfollowed `json:"unfollowed"`
	Channels       []Channel  `json:"channels"` // most delivered first
	Curve          []Point    `json:"curve"`    // smallest first

	Savings   Savings                    `json:"savings"`
	Encrypted float64                    `json:"encrypted"` // the part of Bytes
	Protocols map[string]capture.Traffic `json:"protocols"`
	HTTPVideo capture.HTTPVideo          `json:"http_video"`
	Warnings  []string                   `json:"warnings"`
}

func (r *run) report() Report {
	survey, b, top := r.survey.Result(), r.books, r.caches[0]
	rep := Report{
		Packets: r.packets, Bytes: survey.Bytes, Seconds: (r.clock.latest - r.clock.earliest).Seconds(),
		Duplicates: r.duplicates, Cut: r.dissector.Counts().Cut,
		Inside: r.lan.prefixes(), InsideInferred: len(r.cfg.Inside) == 0, Policy: r.cfg.Policy, Memory: top.memory,
		Unverified: b.unverified, Estimated: b.unverified > 0, InsideToInside: b.local, Unfollowed: b.strays.Unfollowed,
		Encrypted: survey.Share(capture.Encrypted), Protocols: survey.Protocols, HTTPVideo: survey.HTTPVideo,
	}
	rep.Counts, rep.Channels = b.totals()
	for _, c := range slices.Backward(r.caches) {
		rep.Curve = append(rep.Curve, Point{c.memory, c.hits, units.Ratio(c.hits, rep.Delivered)})
	}
	s := Savings{
		AllBytes:       survey.Bytes - r.duplicateBytes + survey.HTTPVideo.LostBytes,
		CacheableBytes: b.bytes + b.strays.Delivered*ppspp.DefaultChunkSize + survey.HTTPVideo.Bytes,
		PPSPPBytes:     top.hitBytes, HTTPBytes: survey.HTTPVideo.RepeatBytes,
	}
	saved := s.PPSPPBytes + s.HTTPBytes
	s.OfCacheable, s.OfAll = units.Ratio(saved, s.CacheableBytes), min(1, units.Ratio(saved, s.AllBytes))
	rep.Savings = s
	rep.Warnings = append(r.warnings(&rep), survey.Warnings...)
	return rep
}

func (b *books) totals() (Counts, []Channel) {
	all := Counts{Viewers: int64(len(b.viewers)), Delivered: b.strays.Delivered, Distinct: b.strays.distinct}
	channels := []Channel{}
	for _, ch := range b.channels {
		if ch.Requests+ch.Delivered == 0 {
			continue
		}
		ch.Saved = units.Ratio(ch.Hits, ch.Delivered)
		channels = append(channels, ch.Channel)
		all.Requests += ch.Requests
		all.Delivered += ch.Delivered
		all.Distinct += ch.Distinct
		all.Hits += ch.Hits
	}
	all.Saved = units.Ratio(all.Hits, all.Delivered)
	slices.SortStableFunc(channels, func(a, b Channel) int { return cmp.Compare(b.Delivered, a.Delivered) })
	return all, channels
}
