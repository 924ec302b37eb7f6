package study

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"slwcache/internal/policy/labels"
)

const (
	maxLabels = 6
	// LabelsDuration is the paper's simulated time.
	LabelsDuration    = 9000 * time.Minute
	maxLabelsDuration = 4 * LabelsDuration
)

// LabelsFigures lists the figures that Labels makes. The paper has 2 and 3.
func LabelsFigures() []int { return []int{2, 3, 5, 6} }

// ValidateLabels starts each error with the name of the option at fault.
func ValidateLabels(o Options) error {
	if o.Duration != 0 && (o.Duration < time.Hour || o.Duration > maxLabelsDuration) {
		return fmt.Errorf("duration: %v is not from 1h to %.0fh", o.Duration, maxLabelsDuration.Hours())
	}
	return o.checkFigure(LabelsFigures())
}

// Labels repeats the evaluation of Li and Simon on a map, or on a generated one
// if t is nil. It has no scale. It also simulates the gossip of clusters of the
// given sizes.
func Labels(ctx context.Context, o Options, t *Topology, nodes []int) (Report, error) {
	if err := cmp.Or(ValidateLabels(o), ValidateNodes(nodes)); err != nil {
		return Report{}, err
	}
	if o.Duration == 0 {
		o.Duration = LabelsDuration
	}
	kind := "given"
	if t == nil {
		t, kind = generateTopology(o.Seed), "generated"
	}
	var (
		scale    Table
		scaleErr error
		beside   sync.WaitGroup
	)
	beside.Go(func() { scale, scaleErr = scaleTable(ctx, o.Seed, nodes) })
	byModel, err := runModels(ctx, o, newBackbone(t))
	beside.Wait()
	if err = cmp.Or(err, scaleErr); err != nil {
		return Report{}, err
	}
	byK := byModel[0]
	r := Report{
		Study: "labels", Seed: o.Seed, Scale: 1, Seconds: o.Duration.Seconds(), Requests: int64(byK[0].requests),
		Paper:  `Li and Simon, "Time-shifted TV in content centric networks: the case for cooperative in-network caching" (2011)`,
		Tables: []Table{labelTable(byK), modelTable(byModel), scale},
		Figures: []Figure{
			labelFigure(2, "Caching diversity", "Distinct chunks at the end", byK, (*labelRun).distinct),
			labelFigure(3, "Server load", "Chunks a minute, each server", byK, (*labelRun).serverLoad),
			labelFigure(5, "Response time", "Round trip within the map (ms)", byK, (*labelRun).response),
			labelFigure(6, "Distance to all labels", "Multiple of the lower bound", byK, func(s *labelRun) float64 { return s.stretch }),
		},
	}
	r.claimLabels(byK)
	r.notef("Seed %d, %.0f minutes from cold, on a %s map of %d routers that hold %d chunks each.", o.Seed, o.Duration.Minutes(), kind, len(t.names), routerChunks)
	r.notef("Channels are chosen by 1/rank. Interest halves with each 4 h of age, and clients start at the top of the hour.")
	r.notef("Table 2 changes one thing at a time: that half-life, the start, the channels' shares, or the owners asked.")
	r.notef("Response is the round trip within the map: no access link, transfer time or link to the server.")
	r.notef("Table 3: k = 6, nodes on a square of 25 ms a side, %.0f%% of packets lost. Bytes are those that one node sends, with IP headers.", 100*packetLoss)
	r.notef("Seconds run from the first node's knowing of the change to the last one's having every label.")
	r.keepFigure(o.Figure)
	return r, nil
}

func (r *Report) claimLabels(byK []*labelRun) {
	distinct, load, response := labelGains(byK)
	r.claim(2, "More distinct chunks, k = 6 against 1", "almost 60%", distinct, Ratio, atLeast(0.55))
	r.claim(3, "Less server load", "57%", -load, Ratio, atLeast(0.52))
	r.claim(5, "Longer response", "19%", response, Ratio, atMost(0.24))
	r.claim(5, "  in ms", "45", byK[maxLabels-1].response()-byK[0].response(), Number, nil)
	r.claim(6, "Distance against its lower bound, k = 6", "3k/2 - 5/2", byK[maxLabels-1].stretch, Ratio, atMost(labels.Bound(maxLabels)))
}

// runModels has every k for the first model, and the least and most for the others.
func runModels(ctx context.Context, o Options, b *backbone) ([][]*labelRun, error) {
	byModel, done := make([][]*labelRun, len(labelModels)), 0
	for i, p := range labelModels {
		for k := 1; k <= maxLabels; k++ {
			if i > 0 && k > 1 && k < maxLabels {
				continue
			}
			s, err := runLabels(ctx, b, k, int(o.Duration.Minutes()), p, o.Seed)
			if err != nil {
				return nil, err
			}
			s.routers = nil // only the counts are needed from here
			byModel[i] = append(byModel[i], s)
			done++
			o.progress(float64(done) / float64(maxLabels+2*(len(labelModels)-1)))
		}
	}
	return byModel, nil
}

// change is relative, from the first run to the last.
func change(runs []*labelRun, of func(*labelRun) float64) float64 {
	if of(runs[0]) == 0 {
		return 0
	}
	return of(runs[len(runs)-1])/of(runs[0]) - 1
}

func labelGains(runs []*labelRun) (distinct, load, response float64) {
	return change(runs, (*labelRun).distinct), change(runs, (*labelRun).serverLoad), change(runs, (*labelRun).response)
}

func labelTable(byK []*labelRun) Table {
	t := Table{Number: 1, Title: "labels", Rows: rowsOf(Number, "Distinct chunks", "Chunks/min a server", "Response, ms", "Links crossed")}
	for i, s := range byK {
		t.addColumn(fmt.Sprint(i+1), new(s.distinct()), new(s.serverLoad()), new(s.response()), new(s.crossed()))
	}
	t.addColumn("paper 1", nil, new(20.56), new(243.38), nil)
	t.addColumn("paper 6", new(4500.0), new(8.92), new(288.25), nil)
	return t
}

func modelTable(byModel [][]*labelRun) Table {
	t := Table{Number: 2, Title: "model", Rows: rowsOf(Ratio, "Distinct, 6 against 1", "Server load", "Response", "Links crossed", "Hits, k = 1", "Hits, k = 6")}
	for i, runs := range byModel {
		distinct, load, response := labelGains(runs)
		lru, last := runs[0], runs[len(runs)-1]
		links := change(runs, (*labelRun).crossed)
		t.addColumn(labelModels[i].name, &distinct, &load, &response, &links, new(lru.hitRatio()), new(last.hitRatio()))
	}
	return t
}

func labelFigure(number int, title, yLabel string, byK []*labelRun, of func(*labelRun) float64) Figure {
	line := Series{Name: "measured"}
	for i, s := range byK {
		line.X, line.Y = append(line.X, float64(i+1)), append(line.Y, of(s))
	}
	return Figure{Number: number, Title: title, XLabel: "Labels (k)", YLabel: yLabel, Counts: true, Series: []Series{line}}
}
