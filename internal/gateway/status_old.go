package gateway

import (
	"slwcache/internal/admin"
	"slwcache/internal/config"
	"slwcache/internal/front/adapter/httpfront"
	"slwcache/internal/front/adapter/lanfront"
	"slwcache/internal/front/adapter/rtspfront"
	"slwcache/internal/policy/timeshift"
)

// Described returns a status with its list of fronts. A gateway older than that
// list had these three at most, each with a fixed part of the memory.
func Described(s admin.Status) admin.Status {
	if s.Fronts != nil {
		return s
	}
	if s.Cluster != nil {
		if mode, err := timeshift.ParseMode(s.Cluster.Mode); err == nil {
			s.Cluster = new(*s.Cluster)
			s.Cluster.ModeName = config.ModeName(mode)
		}
	}
	if s.HTTP != nil {
		s.Fronts = append(s.Fronts, httpfront.Describe(s.HTTP))
	}
	if s.RTSP != nil {
		s.Fronts = append(s.Fronts, rtspfront.Describe(s.RTSP))
	}
	if s.HasLAN() {
		traffic, used, limit := s.Traffic, s.MemoryUsed, s.MemoryLimit
		for _, f := range s.Fronts {
			traffic, used, limit = traffic.Minus(f.Traffic), used-f.MemoryUsed, limit-f.MemoryLimit
		}
		s.Fronts = append(s.Fronts, lanfront.Describe(s, traffic, used, limit))
	}
	return s
}
