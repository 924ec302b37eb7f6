package admin

import "time"

// failingFor is how long after its last failure an origin is still warned of.
const failingFor = time.Minute

// OriginHealth is how a proxy's origins have done. It is no part of Status.Fault:
// restarting the gateway would not mend an origin.
type OriginHealth struct {
	OriginFailures uint64 `json:"origin_failures"`
	OriginFailing  bool   `json:"origin_failing"` // the last failure is recent
}

// OriginHealthOf takes the count of failures, and the time of the last.
func OriginHealthOf(failures uint64, last time.Time) OriginHealth {
	return OriginHealth{OriginFailures: failures, OriginFailing: time.Since(last) < failingFor}
}

// Describe adds the origins' health to their front. The subject begins a sentence.
func (o OriginHealth) Describe(f *Front, subject string) {
	f.Facts = append(f.Facts, Fact{f.Title + " failures", o.OriginFailures, "no answer from an origin, or a server's error"})
	if o.OriginFailing {
		f.Problems = append(f.Problems, Problem{subject + " has failed in the last minute.", "Viewers may get errors. The gateway's log says why."})
	}
}

// Metrics sends the failures of a front's origins.
func (o OriginHealth) Metrics(s Sink, front string) {
	s.With("front", front).Counter("origin_failures", "Requests that an origin did not answer, or answered with a server's error.", o.OriginFailures)
}
