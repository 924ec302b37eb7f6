package gateway

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/config"
	"slwcache/internal/front"
	"slwcache/internal/front/adapter"
)

// radio is a front that the rest of the program has never heard of.
type radio struct {
	env     *adapter.Env
	refusal error
	told    []string
}

func (r *radio) tell(words ...any) {
	r.told = append(r.told, strings.TrimSpace(fmt.Sprintln(words...)))
}

func (r *radio) Start() error                       { r.tell("start"); return nil }
func (r *radio) Close() error                       { r.tell("close"); return nil }
func (r *radio) PassThrough(on bool)                { r.tell("pass-through", on) }
func (r *radio) LeaveAlone(networks []netip.Prefix) { r.tell("leave alone", networks) }
func (r *radio) Purge(id string) bool               { r.tell("purge", id); return true }
func (r *radio) Announce(*zerolog.Event)            {}

func (r *radio) Reload(config.Config) (adapter.Pending, error) {
	return func(commit bool) error { r.tell("commit", commit); return nil }, r.refusal
}

func (r *radio) Report(status *admin.Status) {
	traffic := admin.TrafficOf(front.Counts{Hits: 3, Misses: 1})
	status.Add(admin.Front{
		Name: "radio", Traffic: traffic, MemoryUsed: 7,
		Metrics: func(s admin.Sink) { s.Gauge("radio_listeners", "Listeners.", 5) },
	}, []admin.Channel{{ID: "/jazz", Protocol: "icecast", Traffic: traffic}})
}

// withRadios adds a line to kinds for each, so its test may not be parallel.
func withRadios(t *testing.T, radios ...*radio) {
	before := kinds
	t.Cleanup(func() { kinds = before })
	for _, r := range radios {
		kinds = append(slices.Clip(kinds), adapter.Kind{Name: "radio", Wanted: config.Config.ServesHTTP, Open: func(env *adapter.Env) (adapter.Front, error) {
			r.env = env
			return r, nil
		}})
	}
}

func TestANewFrontIsOneLine(t *testing.T) {
	r := new(radio)
	withRadios(t, r)
	cfg := proxyOf(t, says(""))
	cfg.Admin, cfg.ChannelNames = anyPort, map[string]string{"/jazz": "Jazz"}
	g := started(t, cfg, zerolog.Nop())
	r.env.Warnings.Raise(front.Cause{Front: "radio", Reason: "no_room", Message: "no room", Setting: "raise --memory"})

	port := "http://" + g.AdminAddr().String()
	shown := get(t, http.DefaultClient, port+"/metrics") + get(t, http.DefaultClient, port+"/status")
	for _, want := range []string{
		`slwcache_requests_total{front="radio",result="hit"} 3`, `slwcache_memory_used_bytes 7`, `slwcache_radio_listeners 5`,
		`slwcache_channel_viewers{channel="/jazz",name="Jazz",protocol="icecast"}`,
		`slwcache_warnings 1`, `slwcache_warning_active{front="radio",reason="no_room"} 1`,
		`"warnings":[{"front":"radio","reason":"no_room","message":"no room","setting":"raise --memory","count":1,`,
	} {
		if !strings.Contains(shown, want) {
			t.Errorf("no %s", want)
		}
	}
	g.Purge("Jazz")
	cfg.PassThrough, cfg.LeaveAlone = true, []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	mustReload(t, g, cfg)
	g.Close()
	if want := []string{"start", "purge /jazz", "commit true", "leave alone [10.0.0.0/8]", "pass-through true", "close"}; !slices.Equal(r.told, want) {
		t.Errorf("the front was told %q", r.told)
	}
}

func TestOneFrontsRefusalUndoesTheOthersReloads(t *testing.T) {
	willing, unwilling := new(radio), &radio{refusal: errors.New("no")}
	withRadios(t, willing, unwilling)
	g := started(t, proxyOf(t, says("old")), zerolog.Nop())
	err := reloadTo(g, proxyOf(t, says("new")))
	got := get(t, http.DefaultClient, "http://"+g.Status().HTTP.Address+"/a")
	if !errors.Is(err, unwilling.refusal) || got != "200 old /a" || !slices.Equal(willing.told, []string{"start", "commit false"}) {
		t.Errorf("got %v, %s and %q", err, got, willing.told)
	}
}

func TestAFrontThatFailsEndsTheGateway(t *testing.T) {
	r, failure := new(radio), errors.New("off the air")
	withRadios(t, r)
	g, err := Start(proxyOf(t, says("")), zerolog.Nop())
	check(t, err)
	r.env.Fail(failure)
	<-g.Done()
	if err := g.Close(); !errors.Is(err, failure) || !errors.Is(g.Err(), failure) || g.Status().Fault() == "" {
		t.Errorf("got %v and %v", err, g.Err())
	}
}
