package gateway

import (
	"errors"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/config"
	"slwcache/internal/lab"
	"slwcache/internal/testenv"
	"slwcache/internal/units"
)

func listen(t *testing.T) net.Listener {
	t.Helper()
	listener, err := admin.Listen("127.0.0.1:0", false)
	if err != nil {
		t.Fatal(err)
	}
	return listener
}

func TestFailedStartFreesThePort(t *testing.T) {
	for want, cfg := range map[string]config.Config{
		"--lan":      {},
		"--datapath": {LAN: []string{"none0"}, Datapath: "xdp"},
		"--policy":   {LAN: []string{"none0"}, Policy: "best"},
		"--memory":   {LAN: []string{"none0"}, Memory: -1},
		"":           {LAN: []string{"none0"}}, // the cause depends on the system and the user
	} {
		cfg.AdminListener = listen(t)
		if _, err := Start(cfg, zerolog.Nop()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want an error with %q", cfg, err, want)
		}
		if err := cfg.AdminListener.Close(); !errors.Is(err, net.ErrClosed) {
			t.Errorf("%+v: the port was left open", cfg)
		}
	}
}

func TestGatewayInANamespace(t *testing.T) {
	t.Parallel()
	campus := newCampus(t)
	var g *Gateway
	cfg := config.Config{LAN: []string{lab.LANInterface}, Memory: units.MiB, AdminListener: listen(t)}
	if err := campus.Gateway.Do(func() (err error) {
		g, err = Start(cfg, zerolog.Nop())
		return err
	}); err != nil {
		t.Fatal(err)
	}
	defer g.Close()

	addr, err := admin.ParseAddress(g.AdminAddr().String())
	if err != nil {
		t.Fatal(err)
	}
	status, err := (admin.Client{Address: addr}).Status(t.Context())
	if err != nil || status.Datapath != "kernel" || status.Policy != config.DefaultPolicy || status.MemoryLimit != units.MiB {
		t.Errorf("got %+v, %v", status, err)
	}

	if err := errors.Join(g.Close(), g.Close(), g.Err()); err != nil {
		t.Error(err)
	}
	<-g.Done()
	if _, err := (admin.Client{Address: addr}).Status(t.Context()); err == nil {
		t.Error("the admin port outlived the gateway")
	}
}

func frontOf(s admin.Status, name string) admin.Front {
	return s.Fronts[slices.IndexFunc(s.Fronts, func(f admin.Front) bool { return f.Name == name })]
}

func newCampus(t *testing.T) *lab.Campus {
	t.Helper()
	testenv.Root(t)
	campus, err := lab.NewCampus(lab.CampusConfig{Viewers: 1, Sources: 1})
	check(t, err)
	t.Cleanup(func() { campus.Close() })
	return campus
}
