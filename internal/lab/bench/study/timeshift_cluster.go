package study

import (
	"context"
	"fmt"

	"slwcache/internal/policy/timeshift"
)

// The paper's one figure of cooperation has both loads; here each has its own.
const (
	tvServerFigure = 10
	tvPeerFigure   = 11
)

var (
	tvAlone = tvSharing{}
	tvCfA   = tvSharing{true, timeshift.CfA}
	tvCfS   = tvSharing{true, timeshift.CfS}
	tvCfE   = tvSharing{true, timeshift.CfE}

	tvSharings     = []tvSharing{tvAlone, tvCfA, tvCfS, tvCfE}
	tvSharingNames = map[tvSharing]string{tvAlone: "stand-alone", tvCfA: "CfA", tvCfS: "CfS", tvCfE: "CfE"}
	tvClusterSizes = []int64{smallCache / 2, smallCache, gigabyte, 2 * gigabyte, largeCache}
)

type tvClusterSetup struct {
	sharing  tvSharing
	capacity int64
}

type tvClusters map[tvClusterSetup]*tvCluster

func runClusters(ctx context.Context, requests []tvRequest, seed uint64, progress func(float64)) (tvClusters, error) {
	runs := tvClusters{}
	for _, size := range tvClusterSizes {
		for _, sharing := range tvSharings {
			run, err := runCluster(ctx, requests, seed, sharing, size)
			if err != nil {
				return nil, err
			}
			runs[tvClusterSetup{sharing, size}] = run
			progress(float64(len(runs)) / float64(len(tvClusterSizes)*len(tvSharings)))
		}
	}
	return runs, nil
}

func (runs tvClusters) claims(r *Report) {
	small := func(s tvSharing) float64 { return runs[tvClusterSetup{s, smallCache}].serverLoad() }
	large := func(s tvSharing) *tvCluster { return runs[tvClusterSetup{s, largeCache}] }
	r.claim(tvServerFigure, "Server load, six of 0.5 GB, CfS", "almost zero", small(tvCfS), Ratio, atMost(0.1))
	r.claim(tvServerFigure, "  CfE", "almost zero", small(tvCfE), Ratio, atMost(0.1))
	r.claim(tvServerFigure, "  CfE below CfS by", "even lower", small(tvCfS)-small(tvCfE), Points, atLeast(0))
	r.claim(tvServerFigure, "Server load, six of 4 GB, CfA", "almost zero", large(tvCfA).serverLoad(), Ratio, atMost(0.05))
	r.claim(tvPeerFigure, "Peers at 4 GB, CfE below CfS by", "offloaded",
		large(tvCfS).peerLoad()-large(tvCfE).peerLoad(), Points, atLeast(0.5))
}

func (runs tvClusters) table() Table {
	t := Table{Number: 3, Title: "six side by side"}
	for _, size := range tvClusterSizes {
		t.Columns = append(t.Columns, fmt.Sprintf("%g GB", float64(size)/gigabyte))
	}
	rows := func(what string, sharings []tvSharing, value func(*tvCluster) float64) {
		for _, s := range runs.series(sharings, value) {
			row := Row{What: what + ", " + s.Name, Unit: Ratio}
			for _, y := range s.Y {
				row.Values = append(row.Values, new(y))
			}
			t.Rows = append(t.Rows, row)
		}
	}
	rows("Server", tvSharings, (*tvCluster).serverLoad)
	rows("Between peers", tvSharings[1:], (*tvCluster).peerLoad)
	rows("Moves per viewer", tvSharings[1:], func(c *tvCluster) float64 { return float64(c.moved) / tvShiftedRequests })
	return t
}

func (runs tvClusters) series(sharings []tvSharing, value func(*tvCluster) float64) (all []Series) {
	for _, sharing := range sharings {
		s := Series{Name: tvSharingNames[sharing]}
		for _, size := range tvClusterSizes {
			s.X, s.Y = append(s.X, float64(size)/gigabyte), append(s.Y, value(runs[tvClusterSetup{sharing, size}]))
		}
		all = append(all, s)
	}
	return all
}

func (runs tvClusters) figures() []Figure {
	figure := func(number int, title string, value func(*tvCluster) float64) Figure {
		return Figure{
			Number: number, Title: title, XLabel: "Size of each cache (GB)", YLabel: "Time-shifted streams",
			Series: runs.series(tvSharings, value),
		}
	}
	return []Figure{
		figure(tvServerFigure, "Six side by side: server load", (*tvCluster).serverLoad),
		figure(tvPeerFigure, "Six side by side: load between peers", (*tvCluster).peerLoad),
	}
}
