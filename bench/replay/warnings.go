package replay

import (
	"fmt"
	"maps"
	"slices"

	"slwcache/internal/units"
)

// handshakeMissed is the engine's reason for passing a flow that began before it did.
const handshakeMissed = "handshake_missed"

// enoughSnap is the snap length from which every piece can be counted.
const enoughSnap = 96

type warnings []string

// count adds a warning that begins with a number, unless that is 0.
func (w *warnings) count(n int64, format string, args ...any) {
	if n > 0 {
		*w = append(*w, units.Count(n)+" "+fmt.Sprintf(format, args...))
	}
}

func (w *warnings) when(condition bool, text string) {
	if condition {
		*w = append(*w, text)
	}
}

// warnings says what makes the report less than exact, and what to do about it.
func (r *run) warnings(rep *Report) []string {
	w := warnings{}
	r.warnOfLAN(&w, rep)
	r.warnOfFlows(&w, rep)
	r.warnOfCapture(&w, rep)
	return w
}

func (r *run) warnOfLAN(w *warnings, rep *Report) {
	switch {
	case rep.InsideInferred || rep.Packets == 0:
	case !r.insideSeen:
		w.when(true, "--inside matches no address in the capture; leave it out to have the LAN inferred")
	case rep.Delivered == 0:
		w.count(rep.InsideToInside, "PPSPP pieces stayed inside, and none came from outside; does --inside include the sources?")
		w.count(r.books.transit, "PPSPP pieces had neither end inside; does --inside name the viewers?")
	}
	w.count(r.nat.packets, "packets were recorded again on the outer side of a NAT, and count as duplicates")
}

func (r *run) warnOfFlows(w *warnings, rep *Report) {
	stats, u := r.caches[0].Stats(), rep.Unfollowed
	repeats := ""
	if u.Repeats > 0 {
		repeats = fmt.Sprintf(" %s of them repeat an earlier piece, which is the most that a cache could save there.",
			units.Percent(units.Ratio(u.Repeats, u.Delivered)))
	}
	w.count(u.Delivered, "of the %s pieces delivered came on flows whose handshake was missed or refused, and are not in the saving.%s"+
		" Start the capture before the viewers tune in, or let it run longer, and record both directions",
		units.Count(rep.Delivered), repeats)
	w.count(r.books.strays.unnumbered, "of those were cut too short to tell apart, and are not among the distinct pieces")
	for _, reason := range slices.Sorted(maps.Keys(stats.Passed)) {
		switch p := stats.Passed[reason]; {
		case reason == handshakeMissed && u.Delivered > 0:
		case reason == handshakeMissed:
			w.count(int64(p.Flows), "flows asked for pieces, but their handshake was missed; start the capture earlier, and record both directions")
		case p.Flows > 0:
			w.count(int64(p.Flows), "flows would pass uncached: %s", reason)
		case r.cutDatagrams == 0:
			w.count(int64(p.Datagrams), "datagrams would pass uncached: %s", reason)
		}
	}
	w.count(int64(r.caches[0].Again()), "pieces came to a viewer that had them already, and are no saving; if the capture holds packets twice, the true share saved is higher")
	w.count(int64(stats.Unproven), "pieces or signatures came without the hashes to verify them, and were not stored; the capture may have lost packets")
	w.count(int64(stats.Rejected), "pieces or signatures failed verification, and were not stored")
	w.count(int64(stats.Conflicts), "times a source restarted or contradicted itself; pieces with the same number count as one distinct piece")
	w.count(r.fragmented, "PPSPP datagrams came in IP fragments and were replayed whole; the gateway passes fragments uncached, so it would save less")
	w.when(r.books.overflow, "there were too many channels, viewers or scattered pieces to tell apart, so viewers and distinct are approximate")
}

func (r *run) warnOfCapture(w *warnings, rep *Report) {
	const remedy = "capture whole packets (tcpdump -s 0)"
	if rep.Estimated {
		w.count(rep.Unverified, "pieces were cut short by the snap length and could not be verified, so the saving is an estimate; %s", remedy)
		w.when(r.shortestCut < enoughSnap, "with a snap length under 96 bytes many pieces go uncounted, and the estimate is too low")
		w.count(int64(r.caches[0].Guessed()), "of those had their number cut off too; it was taken from the viewer's requests")
	} else {
		w.count(rep.Cut, "packets were cut short by the snap length, so their content could not be verified or fully read; %s", remedy)
	}
	v := rep.HTTPVideo
	w.count(v.Unconfirmed, "requests for HTTP video have no readable answer in the capture, and are not counted")
	w.count(v.LostBytes, "bytes of HTTP video are missing from the capture, and are added to all bytes; it may have lost packets")
	w.count(v.NotCrossing, "HTTP video segments did not come from outside to inside, and are no saving")
	w.when(v.Repeats > 0 && rep.InsideInferred, "HTTP repeats from servers in the LAN count too, unless --inside names it")
	*w = append(*w, r.dissector.Warnings()...)
	w.count(r.dissector.Counts().FragmentsLost, "IP fragments could not be reassembled")
	w.count(r.clock.stepsBack, "times the capture's clock ran back by over %v; the replay went on from where it stood", maxStepBack)
	w.when(rep.Packets == 0, "the capture holds no packets")
}
