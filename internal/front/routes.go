package front

import (
	"net/http"
	"net/netip"
)

// Routes are paths that one front serves on another's HTTP ports, ahead of any origin.
type Routes interface {
	// Takes reports whether an unescaped path is one of them. It is asked for every request, so it neither locks nor allocates.
	Takes(path string) bool
	// Serve answers a viewer that the allow list has let in.
	Serve(w http.ResponseWriter, r *http.Request, viewer netip.Addr)
}
