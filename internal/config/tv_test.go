package config

import (
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"
)

func TestChannelsAreEnoughToServe(t *testing.T) {
	for args, want := range map[string]string{
		"--http :8080 --rtsp :8554 --m3u a.m3u --multicast eth0": "",
		"--https :8443 --m3u a.m3u --tls-cert c --tls-key k":     "",
		"--http :8080 --multicast eth0":                          "",
		"--rtsp :8554 --m3u a.m3u --multicast eth0":              "",
		"--http :8080 --m3u a.m3u --guide-names /tv/a=b":         "",

		"--m3u a.m3u":                                "--m3u: needs --http",
		"--lan eth1 --multicast eth0":                "--multicast: needs --http",
		"--http :8080 --rtsp :1 --multicast eth0":    "--rtsp: needs --rtsp-origin",
		"--http :8080 --multicast eth0,eth1":         `--multicast: "eth0,eth1" is not`,
		"--http :1 --m3u a --multicast-limit 2":      "--multicast-limit: needs --multicast",
		"--http :1 --multicast a --provider-limit 2": "--provider-limit: needs --m3u",

		"--http :1 --multicast a --multicast-groups 10.0.0.0/8":      "holds no multicast group",
		"--http :1 --m3u a --provider-limit 0":                       "give a whole number",
		"--http :1 --m3u a --provider-limit http://a.example=2":      "name a host or a domain",
		"--http :1 --m3u a --provider-limit a.example=2,A.example=3": "an earlier limit",
	} {
		cfg, err := read(t, nil, strings.Fields(args)...)
		if err == nil {
			err = cfg.Validate()
		}
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}

func TestADomainsHostsShareItsLimit(t *testing.T) {
	limits, err := Config{ProviderLimit: []string{"5", "tv.example=2", "big.tv.example=9", "[2001:db8::7]=1"}}.Providers()
	if err != nil {
		t.Fatal(err)
	}
	for host, want := range map[string]struct {
		provider string
		most     int
	}{
		"A.tv.example:8080": {"tv.example", 2}, "tv.example": {"tv.example", 2}, "big.tv.example": {"big.tv.example", 9},
		"atv.example": {"atv.example", 5}, "[2001:db8::7]:80": {"2001:db8::7", 1},
	} {
		if provider, most := limits.For(&url.URL{Host: host}); provider != want.provider || most != want.most {
			t.Errorf("%s: got %s and %d, want %v", host, provider, most, want)
		}
	}
}

func TestAReloadChangesTheListButAddsNone(t *testing.T) {
	groups := mustRead(t, nil, "--http=:1", "--multicast=eth0")
	list := mustRead(t, nil, "--http=:1", "--multicast=eth0", "--m3u=a.m3u", "--multicast-groups=239.1.0.0/16")
	kept, waiting := groups.Updated(list)
	if kept.M3U != "" || !slices.Equal(waiting, []string{"m3u"}) || kept.MayJoin(netip.MustParseAddr("239.2.0.1")) || !kept.MayJoin(netip.MustParseAddr("239.1.0.1")) {
		t.Errorf("%v wait, and %+v is in force", waiting, kept)
	}
	if kept, waiting = list.Updated(mustRead(t, nil, "--http=:1", "--multicast=eth0", "--m3u=b.m3u")); kept.M3U != "b.m3u" || len(waiting) > 0 {
		t.Errorf("%v wait, and %q is in force", waiting, kept.M3U)
	}
}
