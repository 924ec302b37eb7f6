package operate

import (
	"strings"
	"testing"

	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
)

func TestDoctorRefusesWhatCheckRefuses(t *testing.T) {
	const rtsp = "rtsp_origin = 'rtsp://127.0.0.1:1'\n"
	const origin = "\n[[origin]]\nurl = 'http://127.0.0.1:1'"
	for text, want := range map[string]string{
		"":                      "nothing to serve",
		"intercept_http = true": "needs --lan",
		"lan = 'none0'\nadmin_token_file = 'nope'":                    ":2: admin_token_file: ",
		"http = '127.0.0.1:9480'" + origin:                            ":1: http: admin listens on port 9480 too",
		rtsp + "rtsp = ':9480'":                                       ":2: rtsp: admin listens",
		rtsp + "rtsp = '127.0.0.1:2'\nhttp = '[::]:2'" + origin:       ":2: rtsp: http listens",
		"lan = 'none0'\nintercept_http = true\nintercept_port = 9480": ":3: intercept_port: admin listens",
	} {
		file := clitest.File(t, "slwcache.toml", text)
		slwcache(t, "run", "--check", "--config", file).WantError(t, cli.ExitUsage, want)
		slwcache(t, "doctor", "--config", file).WantError(t, cli.ExitUsage, want)
	}
}

func TestOnePortMayServeTwoAddresses(t *testing.T) {
	if o := slwcache(t, "run", "--check", "--http", "127.0.0.2:9480", "--origin", "http://127.0.0.1:1"); o.Exit != cli.ExitDone {
		t.Errorf("got %+v", o)
	}
}

func TestCheckWarnsOfAMissingInterface(t *testing.T) {
	if o := slwcache(t, "run", "--check", "--lan", "none0"); o.Exit != cli.ExitDone || !strings.Contains(o.Stderr, "none0") || !strings.Contains(o.Stderr, "will be refused") {
		t.Errorf("got %+v", o)
	}
}
