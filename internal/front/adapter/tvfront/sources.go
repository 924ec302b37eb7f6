package tvfront

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime/debug"

	"slwcache/internal/rtsp/upstream"
	"slwcache/internal/tv"
	"slwcache/internal/tv/source/httpclient"
	"slwcache/internal/tv/source/httpsource"
	"slwcache/internal/tv/source/multicast"
	"slwcache/internal/tv/source/rtspsource"
)

func (f *relay) openSources() error {
	cfg, own := f.env.Config, f.ownPorts()
	client := httpclient.Config{Own: func() []netip.AddrPort { return own }}
	rtsp := rtspsource.New(rtspsource.Config{Warnings: f.env.Warnings, Network: &upstream.System{Dialer: client.Dialer()}})
	web := httpsource.New(httpsource.Config{Buffer: f.account.Buffer, Client: client})
	f.sources = map[string]tv.Source{"http": web, "https": web, "rtsp": rtsp, "rtsps": rtsp}
	if cfg.Multicast != "" {
		groups, err := multicast.New(multicast.Config{Interface: cfg.Multicast, MaxGroups: cfg.MostGroups(), Account: f.account, Warnings: f.env.Warnings})
		if err != nil {
			return cfg.Blame("multicast", err)
		}
		f.sources["udp"], f.sources["rtp"] = groups.Receive, groups.Receive
	}
	return nil
}

// ownPorts are those to which a provider's list must not send us.
func (f *relay) ownPorts() (own []netip.AddrPort) {
	cfg := f.env.Config
	for _, address := range []string{cfg.HTTP, cfg.HTTPS, cfg.RTSP, cfg.Admin} {
		if addr, err := net.ResolveTCPAddr("tcp", address); err == nil && addr.Port != 0 {
			own = append(own, addr.AddrPort())
		}
	}
	return own
}

// receive is the tv.Source of every channel.
func (f *relay) receive(ctx context.Context, from tv.Address, to tv.Sink) (err error) {
	defer func() { // libraries read what a provider sends, and one channel must not end the gateway
		if failure := recover(); failure != nil {
			f.env.Log.Debug().Bytes("stack", debug.Stack()).Msg("a channel's source has panicked")
			err = fmt.Errorf("slwcache has a fault in reading this source: %v", failure)
		}
	}()
	switch source := f.sources[from.URL.Scheme]; {
	case source != nil:
		return source(ctx, from, to)
	case from.Multicast():
		return errors.New("the channel is multicast, and no interface is named with --multicast")
	}
	return fmt.Errorf("no source speaks %s", from.URL.Scheme)
}
