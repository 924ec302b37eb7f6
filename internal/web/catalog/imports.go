package catalog

import (
	"strings"

	"slwcache/internal/cache"
	"slwcache/internal/web/manifest"
	"slwcache/internal/web/origin"
)

const (
	maxImports = 1024 // media playlists whose multivariant playlist's variables are kept, in each of two generations
	importCost = 4096 // and the most that those variables may take
)

// imports are the variables of the multivariant playlist that last named a media playlist.
type imports struct {
	values  map[string]string
	address uint64 // the hash of the URL that it was named by, if whoever asks for that may know them
}

// export keeps a multivariant playlist's variables for its variants.
func (c *Catalog) export(u *Update) {
	size := 0
	for name, value := range u.Variables {
		size += len(name) + len(value) + listingCost
	}
	for i, hash := range u.variants {
		if hash == 0 || size == 0 || size > importCost {
			continue
		}
		kept := imports{values: u.Variables}
		if address := u.Variants[i].URL; u.shared && strings.Contains(address, u.Request.URL.RawQuery) && strings.Contains(address, u.Request.Identity()) {
			kept.address = hashOf(cache.Key(u.Request.WithoutHost(address)))
		}
		c.imports.Put(hash, kept)
	}
}

func playlistKey(q *origin.Request) cache.Key {
	return q.Site.Key(q.URL.EscapedPath(), origin.Without(q.URL.RawQuery, origin.IsDirective))
}

func (c *Catalog) importsOf(q *origin.Request) manifest.Imports {
	key := hashOf(playlistKey(q))
	address := hashOf(cache.Key(origin.JoinQuery(q.URL.EscapedPath(), origin.Without(q.URL.RawQuery, origin.IsDirective))))
	c.mu.Lock()
	defer c.mu.Unlock()
	kept, _ := c.imports.Use(key)
	return manifest.Imports{Values: kept.values, Foreign: kept.address != address}
}

// Parse reads a manifest as the viewer who asked for it may, and learns nothing from it.
func (c *Catalog) Parse(q *origin.Request, text []byte) (*manifest.Manifest, error) {
	var r manifest.Reader
	if own := c.importsOf(q); !own.Foreign {
		r.Imports = own
	}
	return r.Read(text, q.Base())
}
