package rtsp

import (
	"net/netip"
	"strconv"

	"github.com/rs/zerolog"
)

// printable escapes text from the network for the log.
func printable(text string) string {
	quoted := strconv.Quote(text)
	return quoted[1 : len(quoted)-1]
}

// about adds a viewer's address to a line of the log, if that is allowed.
func (p *Proxy) about(event *zerolog.Event, viewer netip.Addr) *zerolog.Event {
	if p.cfg.LogViewers {
		return event.Stringer("viewer", viewer)
	}
	return event
}
