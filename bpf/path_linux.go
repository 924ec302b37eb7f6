package bpf

import (
	"errors"
	"time"

	"slwcache/pieces"
)

// Path is the kernel path on one interface.
type Path struct{}

func Open(iface string, o Options) (*Path, error)              { return nil, errors.ErrUnsupported }
func (p *Path) Store() *pieces.Store                           { return nil }
func (p *Path) MTU() int                                       { return 0 }
func (p *Path) Beat()                                          {}
func (p *Path) Wake()                                          {}
func (p *Path) Close() error                                   { return nil }
func (p *Path) Counters() Counters                             { return Counters{} }
func (p *Path) SetFlow(Flow) error                             { return nil }
func (p *Path) DeleteFlow(Flow) error                          { return nil }
func (p *Path) Read(wait time.Duration, fn func(*Event)) error { return nil }
func (p *Path) ToViewer(frame []byte)                          {}
func (p *Path) ToPeer(frame []byte)                            {}
func (p *Path) Flush() error                                   { return nil }
