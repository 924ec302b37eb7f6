package gateway

import (
	"sync/atomic"

	"github.com/rs/zerolog"
)

// LogLevels lists the values of Config.LogLevel.
func LogLevels() []string { return []string{"debug", "info", "warn", "error"} }

// logGate is a log level that can change under the loggers that hold it.
type logGate struct {
	unset zerolog.Level // for a Config.LogLevel of ""
	least atomic.Int32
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
	g.least.Store(int32(level))
}

func (g *logGate) Sample(level zerolog.Level) bool { return int32(level) >= g.least.Load() }

func (g *logGate) Run(event *zerolog.Event, level zerolog.Level, _ string) {
	if !g.Sample(level) {
		event.Discard()
	}
}

// Logger returns log at the level that c asks for.
func (c Config) Logger(log zerolog.Logger) zerolog.Logger {
	log, _ = gated(log, c.LogLevel)
	return log
}
