package gateway

import (
	"cmp"
	"fmt"
	"net"
	"net/url"
	"time"

	"slwcache/internal/cluster"
	"slwcache/internal/rtsp"
)

const scoreByHops = "hops"

func scores() []string { return []string{defaultScore, scoreByHops} }

func (c Config) score() string { return cmp.Or(c.ShiftScore, defaultScore) }

func (c Config) validateRTSP() error {
	const needsRTSP = "needs --rtsp (or rtsp in the config), the address to listen on"
	switch {
	case c.RTSP == "" && c.RTSPOrigin != "":
		return c.places.blamef("rtsp_origin", needsRTSP)
	case c.RTSP == "" && c.ShiftInterval != 0:
		return c.places.blamef("shift_interval", needsRTSP)
	case c.RTSP == "" && c.score() != defaultScore:
		return c.places.blamef("shift_score", needsRTSP)
	case c.RTSP == "":
		return nil
	case c.RTSPOrigin == "":
		return c.places.blamef("rtsp", "needs --rtsp-origin URL (or rtsp_origin in the config)")
	}
	_, err := c.rtspOrigin()
	return cmp.Or(c.validateAddress("rtsp", c.RTSP, ":8554"), err)
}

func (c Config) rtspOrigin() (*url.URL, error) {
	u, err := parseOrigin(c.RTSPOrigin, "rtsp", "rtsp://tv.example.edu/live")
	if err != nil {
		return nil, c.places.blame("rtsp_origin", err)
	}
	return u, nil
}

func (c Config) checkRTSP() error {
	if c.RTSP == "" {
		return nil
	}
	_, err := c.setUpRTSP()
	return err
}

func (c Config) setUpRTSP() (rtsp.Config, error) {
	origin, err := c.rtspOrigin()
	if err != nil {
		return rtsp.Config{}, err
	}
	own, err := net.ResolveTCPAddr("tcp", c.RTSP)
	if err != nil {
		return rtsp.Config{}, c.places.blame("rtsp", err)
	}
	if ownPort(own.AddrPort()).isOrigin(origin) {
		return rtsp.Config{}, c.places.blame("rtsp_origin", errLoop)
	}
	return rtsp.Config{Origin: origin, Memory: c.rtspPart(), Interval: c.ShiftInterval, ByHops: c.ShiftScore == scoreByHops}, nil
}

func (g *Gateway) openRTSP(playseek *time.Location) error {
	cfg, err := g.cfg.setUpRTSP()
	if err != nil {
		return err
	}
	cfg.Log, cfg.LogViewers, cfg.Zone, cfg.Programme = g.log, g.cfg.LogViewers, playseek, g.programme
	if g.cluster != nil {
		cfg.Neighbours, cfg.Mode = g.cluster.Link(cluster.FrontRTSP), g.mode
	}
	if g.rtsp, err = rtsp.Listen(g.cfg.RTSP, cfg); err != nil {
		return g.cfg.places.blame("rtsp", err)
	}
	g.parts = append(g.parts, g.rtsp)
	g.keep(g.rtsp)
	g.fronts.Go(func() {
		<-g.rtsp.Done()
		g.halt(fmt.Errorf("the RTSP front on %s has stopped: %w", g.rtsp.Addr(), cmp.Or(g.rtsp.Err(), net.ErrClosed)))
	})
	return nil
}
