package config

import (
	"strings"
	"testing"
)

func TestMistakesInExposingTheProxy(t *testing.T) {
	const proxy, origin = "http = '127.0.0.1:8080'\n", "[[origin]]\nurl = 'http://a.example'\n"
	for text, want := range map[string]string{
		"https = ':8443'\n" + origin:                                                      ":1: https: needs --tls-cert",
		proxy + "allow = []\n" + origin:                                                   ":2: allow: name a network",
		proxy + origin + "allow = '10.0.0.1/8'":                                           ":4: allow: \"10.0.0.1/8\" is a host within a network",
		"lan = 'eth1'\nallow = '10.0.0.0/8'":                                              ":2: allow: needs --http",
		"lan = 'eth1'\naccess_log = 'log'":                                                ":2: access_log: needs --http",
		proxy + "access_log = 'none/log'\n" + origin:                                      ":2: access_log: ",
		proxy + "access_log = '.'\n" + origin:                                             "is a folder",
		proxy + origin + "[[certificate]]\ntls_cert = 'a.pem'":                            ":5: tls_cert: needs --tls-key",
		proxy + origin + "connect_to = 'http://192.0.2.1'":                                ":4: connect_to: not an address",
		proxy + origin + "connect_to = '192.0.2'":                                         ":4: connect_to: not an address",
		proxy + origin + "connect_to = '127.0.0.1:8080'":                                  ":4: connect_to: it points back",
		proxy + origin + origin + "host = 'b.example'\nconnect_to = '[2001:db8::7]:8443'": ":5: url: an earlier origin has this url",
	} {
		cfg, err := read(t, nil, "--config", saveConfig(t, text))
		if err == nil {
			err = cfg.Check()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestTheAllowFlagLeavesAnOriginsOwnList(t *testing.T) {
	cfg := mustRead(t, nil, "--http", ":8080", "--allow", "10.0.0.0/8", "--config", saveConfig(t, "[[origin]]\nurl = 'http://a.example'\nallow = '10.1.0.0/16'"))
	if all, own := cfg.Allow[0].String(), cfg.Origins[0].Allow[0].String(); all != "10.0.0.0/8" || own != "10.1.0.0/16" {
		t.Errorf("got %s and %s", all, own)
	}
}
