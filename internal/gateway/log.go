package gateway

import (
	"sync/atomic"

	"github.com/rs/zerolog"
)

// logGate is a log level that can change under the loggers that hold it.
type logGate struct {
	unset zerolog.Level // for a log level of ""
	level atomic.Int32
}

// gated returns log behind a gate. As a sampler the gate spares an event its
// making; as a hook it also holds where a front brings a sampler of its own.
func gated(log zerolog.Logger, level string) (zerolog.Logger, *logGate) {
	gate := &logGate{unset: log.GetLevel()}
	gate.set(level)
	return log.Level(zerolog.TraceLevel).Sample(gate).Hook(gate), gate
}

func (g *logGate) set(name string) {
	level, err := zerolog.ParseLevel(name)
	if name == "" || err != nil {
		level = g.unset
	}
	g.level.Store(int32(level))
}

func (g *logGate) Sample(level zerolog.Level) bool { return int32(level) >= g.level.Load() }

func (g *logGate) Run(event *zerolog.Event, level zerolog.Level, _ string) {
	if !g.Sample(level) {
		event.Discard()
	}
}
