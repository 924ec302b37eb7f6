package web

import (
	"slwcache/internal/redact"
	"slwcache/internal/web/origin"
)

// unread says why a manifest's segments cannot all be shared and shifted.
func (p *Proxy) unread(q *origin.Request, why string) {
	p.warn("bad_manifest", "the manifest "+q.ShownPath()+" from "+q.Site.Name+" is not fully understood, so its video may be fetched for each viewer, and not shifted: "+redact.Text(why), "")
}
