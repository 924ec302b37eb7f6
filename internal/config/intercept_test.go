package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestInterceptedPorts(t *testing.T) {
	const refused = "give true or false"
	for given, want := range map[string]string{
		"--intercept-http": "[80]", "--intercept-http=true": "[80]", "--intercept-http=1": "[80]", "--intercept-http=0": "[]",
		"--intercept-http=8080,80,80": "[80 8080]", "--intercept-http=8080": "[8080]", "--intercept-http --intercept-http=81": "[80 81]",
		"--intercept-http=81 --intercept-http=false": "[]", "--intercept-http=80,8080 --intercept-port 8080": "--intercept-port: port 8080 is intercepted",
		"--intercept-http=80,0": refused, "--intercept-http=65536": refused, "--intercept-http=80,": refused, "--intercept-http=": refused,
		"SLWCACHE_INTERCEPT_HTTP=true": "[80]", "SLWCACHE_INTERCEPT_HTTP=80, 8080": "[80 8080]",
		"intercept_http = true": "[80]", "intercept_http = false": "[]", "intercept_http = []": "[]", "intercept_http = [80, 25_461]": "[80 25461]",
		"intercept_http = 1": refused, `intercept_http = ["80"]`: refused, "intercept_http = [-80]": "c.toml:1",
	} {
		var environ, args []string
		switch given[0] {
		case '-':
			args = strings.Fields(given)
		case 'S':
			environ = []string{given}
		default:
			args = []string{"--config", saveConfig(t, given)}
		}
		cfg, err := read(t, environ, append(args, "--lan", "eth1")...)
		got := fmt.Sprint(cfg.InterceptedPorts())
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", given, got, want)
		}
	}
}

func TestOtherInterceptedPortsNeedARestart(t *testing.T) {
	old, next := Config{InterceptHTTP: true}, Config{InterceptHTTP: true, DialledPorts: []uint16{80, 8080}}
	if now, waiting := old.Updated(next); fmt.Sprint(now.InterceptedPorts(), waiting) != "[80] [intercept_http]" {
		t.Errorf("got %v, and %v wait", now.InterceptedPorts(), waiting)
	}
}
