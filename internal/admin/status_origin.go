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
