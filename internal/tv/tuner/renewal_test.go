package tuner_test

import (
	"testing"
	"time"

	"slwcache/internal/tv"
	"slwcache/internal/tv/tuner"
)

func TestAChannelOutlastsItsToken(t *testing.T) {
	const play = "http://provider.test/play?"
	run(t, tuner.Config{Limit: func(tv.Address) (string, int) { return "provider", 1 }}, endless, func(r *rig) {
		c := r.Channel(listing("news", play+"id=1&token=old&expires=1"))
		if _, err := c.Watch(alice); err != nil {
			t.Fatal(err)
		}
		fresh := listing("news", play+"id=1&token=fresher&expires=2")
		if _, err := r.Channel(fresh).Watch(bob); err != nil || r.Channel(fresh) != c || c.Listing().URL != fresh.URL {
			t.Errorf("with a new token: %v, from %v", err, c.Listing().URL)
		}
		if dials, _ := r.after(time.Second); dials != 1 {
			t.Errorf("%d connections", dials)
		}
		for _, other := range []tv.Listing{listing("news", play+"id=2&token=old&expires=1"), listing("sport", play+"id=1&token=its&expires=1")} {
			if r.Channel(other) == c {
				t.Errorf("%s at %s is the same channel", other.ID, other.URL)
			}
		}
	})
}
