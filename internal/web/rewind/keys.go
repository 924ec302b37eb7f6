package rewind

import (
	"slices"
	"strings"

	"slwcache/internal/cache"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/manifest"
	"slwcache/internal/web/origin"
)

// keys are the EXT-X-KEY tags of a segment and of its init segment.
type keys struct {
	media, init []manifest.Key
	playlist    uint64 // the hash of the key of the playlist that gave them
	owner       uint64 // if they may hold its viewer's login or cookies, the ownerOf that
}

// withoutTokens takes the viewer's tokens out of the URLs of keys. If one stays, the keys are of no use to others.
func withoutTokens(q *origin.Request, list []manifest.Key) (_ []manifest.Key, ok bool) {
	list = slices.Clone(list)
	for i, k := range list {
		address := q.WithoutHost(k.URL) // the next viewer may know us by another name
		list[i].URL = q.Site.WithTokens(address, "")
		file, query, _ := strings.Cut(address, "?")
		if q.Site.EchoesToken(q.URL.RawQuery, []byte(file+"?"+origin.Without(query, q.Site.Ignores))) {
			return nil, false
		}
	}
	return list, true
}

func ownerOf(playlist cache.Key, q *origin.Request) uint64 {
	return hashOf(playlist + cache.Key("\x00"+q.Identity()))
}

// lend takes the viewer's login out of the keys' URLs, or else keeps them for that viewer.
func (k *keys) lend(u *catalog.Update) {
	for _, list := range [][]manifest.Key{k.media, k.init} {
		for i := range list {
			var personal bool
			if list[i].URL, personal = u.Request.Lend(list[i].URL); personal {
				k.owner = ownerOf(u.Key, u.Request)
			}
		}
	}
}

// anothers reports whether a key's URL may hold another viewer's token, as the query of one from another playlist may.
func (k *keys) anothers(v *view) bool {
	personal, otherPlaylist := k.owner != 0 && k.owner != ownerOf(v.q.Key, &v.q.Request), k.playlist != hashOf(v.q.Key)
	foreign := func(key manifest.Key) bool {
		return (personal || otherPlaylist && strings.Contains(key.URL, "?")) &&
			!slices.ContainsFunc(v.manifest().Keys, func(own string) bool { return v.q.WithoutHost(own) == v.q.Borrow(key.URL) })
	}
	return slices.ContainsFunc(k.media, foreign) || slices.ContainsFunc(k.init, foreign)
}
