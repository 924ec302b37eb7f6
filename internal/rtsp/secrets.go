package rtsp

import (
	"slwcache/internal/redact"
	"slwcache/internal/units"
)

// shown is a channel's path as logs and warnings have it.
func shown(path string) string { return units.Printable(redact.Rules{}.Path(path)) }
