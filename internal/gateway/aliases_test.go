package gateway

import (
	"slices"
	"testing"

	"slwcache/internal/admin"
	"slwcache/internal/redact"
)

func TestAChannelKeepsItsAliasAndItsName(t *testing.T) {
	const ann, bob, eve = "/live/ann/pw/1.m3u8", "/live/bob/p?w#/1.m3u8", "/live/eve/pw/1.m3u8"
	names := map[string]string{"/live": "Any", "/live/*/*/1.m3u8": "One", eve: "Eve's"}
	var known aliases
	for _, step := range []struct{ ids, want []string }{
		{[]string{ann, bob}, []string{"/live/*/*/1.m3u8=One", "/live/*/*/1.m3u8 (2)=One"}},
		{[]string{eve, bob, ann}, []string{"/live/*/*/1.m3u8 (3)=Eve's", "/live/*/*/1.m3u8 (2)=One", "/live/*/*/1.m3u8=One"}},
		{[]string{bob}, []string{"/live/*/*/1.m3u8 (2)=One"}},
		{
			[]string{"tv.example/ann/pw/1.mpd video/1", "/ann/pw/1?… (3)", "/live/news.m3u8", "0123456789abcdef0123"},
			[]string{"tv.example/*/*/1.mpd video/1=", "/*/*/1?… (3)=", "/live/news.m3u8=Any", "0123456789abcdef0123="},
		},
	} {
		var channels []admin.Channel
		for _, id := range step.ids {
			channels = append(channels, admin.Channel{ID: id})
		}
		known = known.update(channels, redact.Rules{})
		known.show(channels, names)
		var got, own []string
		for _, c := range channels {
			got, own = append(got, c.ID+"="+c.Name), append(own, known.own(c.ID))
		}
		if !slices.Equal(got, step.want) || !slices.Equal(own, step.ids) {
			t.Errorf("got %q for %q, want %q for %q", got, own, step.want, step.ids)
		}
	}
}
