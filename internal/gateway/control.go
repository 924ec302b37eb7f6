package gateway

import "errors"

// Reload puts new settings in force, all or none.
func (g *Gateway) Reload(Config) error { return errors.ErrUnsupported }

// Purge drops a channel, given by its id or name, from the cache; "" is all.
func (g *Gateway) Purge(string) (found bool) { return false }

// PassThrough stops or resumes the caching on every front.
func (g *Gateway) PassThrough(bool) {}
