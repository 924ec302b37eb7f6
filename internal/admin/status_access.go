package admin

import "time"

// Access is how a proxy's allow lists have been met.
type Access struct {
	Denied uint64 `json:"denied"` // requests
}

// DescribeAccess adds the refusals to their front, once there are any.
func (a Access) DescribeAccess(f *Front) {
	if a.Denied > 0 {
		f.Facts = append(f.Facts, Fact{f.Title + " denied", a.Denied, "requests from addresses that allow does not list"})
	}
}

// AccessMetrics sends a front's refusals.
func (a Access) AccessMetrics(s Sink, front string) {
	s.With("front", front).Counter("denied_requests", "Requests from addresses that are not allowed.", a.Denied)
}

// Certificate is one that the reverse proxy serves.
type Certificate struct {
	File     string    `json:"file"`
	Names    []string  `json:"names"`
	Expires  time.Time `json:"expires"`
	Problems []string  `json:"problems,omitempty"` // why players refuse it, or soon will
}
