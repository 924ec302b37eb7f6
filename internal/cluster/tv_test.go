package cluster

import "testing"

func TestIPTVChangesNothingThatOlderMembersRead(t *testing.T) {
	simulate(t, func(r rig) {
		a := r.start(Config{Name: "a", Key: newKey()})
		b := a.another("b", func(c *Config) { c.Fronts = []string{FrontHTTP, FrontTV} })
		number := uint64(r.settle(2, a, b)["b"])
		if b.meta.fronts != (Config{Fronts: []string{FrontHTTP}}).fronts() {
			r.Errorf("it tells of the fronts %b", b.meta.fronts)
		}
		if _, err := b.Link(FrontTV).Dial(r.Context(), "a"); err == nil {
			r.Error("a member with no IPTV was dialled for it")
		}
		if a.Link(FrontTV).Failed("b"); a.Link(FrontHTTP).Owner(number) != "b" || a.Link(FrontTV).Owner(number) != "b" {
			r.Error("b is left out")
		}
	})
}
