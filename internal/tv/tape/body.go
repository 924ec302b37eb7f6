package tape

import "slwcache/internal/cache"

// Body returns a segment's bytes so far, or nil if they have gone. The caller must release them.
func (t *Tape) Body(s *Segment) *cache.Body { return t.bodyOf(s) }
