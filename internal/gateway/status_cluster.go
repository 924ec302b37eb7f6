package gateway

import (
	"slwcache/internal/admin"
	"slwcache/internal/cluster"
)

func (g *Gateway) addCluster(status *admin.Status, s cluster.Status) {
	status.Cluster = &admin.Cluster{
		Name:     s.Name,
		Mode:     g.mode.String(),
		Label:    s.Label,
		Labels:   s.Labels,
		Settled:  s.Settled,
		Refused:  s.Refused,
		Problems: s.Problems,
		Members:  make([]admin.Member, len(s.Members)),
	}
	for i, m := range s.Members {
		status.Cluster.Members[i] = admin.Member{
			Name:            m.Name,
			Address:         m.Address,
			Self:            m.Self,
			Label:           m.Label,
			DistanceSeconds: m.Distance.Seconds(),
			Fronts:          append([]string{}, m.Fronts...),
			Avoided:         m.Avoided,
			BytesIn:         m.BytesIn,
			BytesOut:        m.BytesOut,
		}
	}
}
