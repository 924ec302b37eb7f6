package simspeed

import (
	"context"
	"errors"
	"io"
	"time"

	"slwcache/traces"
)

func workload(scale float64, duration time.Duration) traces.Workload {
	w := traces.PaperWorkload()
	w.Scale, w.Duration = scale, duration
	return w
}

// endless is a workload that outlasts maxRequests.
func endless(scale float64) traces.Workload { return workload(scale, 24*time.Hour) }

// eachBatch passes on a workload's requests, up to so many.
func eachBatch(ctx context.Context, g *traces.Generator, requests int64, use func([]traces.Request) error) error {
	batch := make([]traces.Request, 1<<15)
	for requests > 0 && ctx.Err() == nil {
		n, err := g.Read(batch[:min(int64(len(batch)), requests)])
		if errors.Is(err, io.EOF) {
			break
		} else if err == nil {
			err = use(batch[:n])
		}
		if err != nil {
			return err
		}
		requests -= int64(n)
	}
	return ctx.Err()
}

// writeTrace writes a workload's requests, up to so many, as oracleGeneral.
func writeTrace(ctx context.Context, file string, w traces.Workload, requests int64) error {
	g, err := traces.Generate(w)
	if err != nil {
		return err
	}
	out, err := traces.Create(file, traces.Oracle, g)
	if err != nil {
		return err
	}
	defer out.Abort()
	if err := eachBatch(ctx, g, requests, out.Write); err != nil {
		return err
	}
	return out.CloseContext(ctx)
}
