package rtsp

import (
	"net/netip"

	"github.com/rs/zerolog"
)

// about adds a viewer's address to a line of the log, if that is allowed.
func (p *Proxy) about(event *zerolog.Event, viewer netip.Addr) *zerolog.Event {
	if p.cfg.LogViewers {
		return event.Stringer("viewer", viewer)
	}
	return event
}
