package operate

import (
	"context"
	"errors"
	"net"
	"strings"
	"testing"

	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
)

// systemd starts the service again after cli.ExitFailed, and not after cli.ExitUsage.
func TestANameThatDoesNotResolveIsNoWrongUsage(t *testing.T) {
	// Go's own resolver refuses so long a label without asking a server.
	name, usual := strings.Repeat("a", 64)+".invalid:7000", net.DefaultResolver
	defer func() { net.DefaultResolver = usual }()
	net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		t.Error("it tried to ask a DNS server")
		return nil, errors.ErrUnsupported
	}}
	key := clitest.File(t, "cluster.key", sampleKey)
	check := func(flag, value string) clitest.Outcome {
		values := map[string]string{
			"--http": "127.0.0.1:0", "--origin": "http://127.0.0.1:1", "--rtsp": "127.0.0.1:0", "--rtsp-origin": "rtsp://127.0.0.1:1",
			"--cluster": "127.0.0.1:0", "--cluster-key-file": key,
		}
		values[flag] = value
		args := []string{"run", "--check"}
		for flag, value := range values {
			args = append(args, flag, value)
		}
		return slwcache(t, args...)
	}
	for _, flag := range []string{"--http", "--rtsp", "--cluster", "--cluster-advertise"} {
		check(flag, name).WantError(t, cli.ExitFailed, flag+": lookup aaa")
		check(flag, name+"0").WantError(t, cli.ExitUsage, flag+": ") // no such port
	}
	check("--admin", name).WantError(t, cli.ExitUsage, "neither localhost nor an IP address")
	// These are looked up when they are needed, and again after a failure.
	for flag, scheme := range map[string]string{"--join": "", "--origin": "http://", "--rtsp-origin": "rtsp://", "--guide": "http://"} {
		if o := check(flag, scheme+name); o.Exit != cli.ExitDone {
			t.Errorf("%s: got %+v", flag, o)
		}
	}
}
