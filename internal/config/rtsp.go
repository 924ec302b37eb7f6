package config

import (
	"cmp"
	"net"
	"net/url"
)

// ScoreByHops is the value of Config.ShiftScore that ranks programmes by the hops that they save.
const ScoreByHops = "hops"

func scores() []string { return []string{defaultScore, ScoreByHops} }

// Score is ShiftScore, or its default.
func (c Config) Score() string { return cmp.Or(c.ShiftScore, defaultScore) }

func validateRTSP(c Config) error {
	const needsRTSP = "needs --rtsp (or rtsp in the config), the address to listen on"
	switch {
	case c.RTSP == "" && c.RTSPOrigin != "":
		return c.places.blamef("rtsp_origin", needsRTSP)
	case c.RTSP == "" && c.ShiftInterval != 0:
		return c.places.blamef("shift_interval", needsRTSP)
	case c.RTSP == "" && c.Score() != defaultScore:
		return c.places.blamef("shift_score", needsRTSP)
	case c.RTSP == "":
		return nil
	case c.RTSPOrigin == "" && c.M3U == "":
		return c.places.blamef("rtsp", "needs --rtsp-origin URL (or rtsp_origin in the config), or --m3u")
	}
	_, err := c.rtspOrigin()
	return cmp.Or(c.validateAddress("rtsp", c.RTSP, ":8554"), err)
}

func (c Config) rtspOrigin() (*url.URL, error) {
	if c.RTSPOrigin == "" {
		return nil, nil
	}
	u, err := parseOrigin(c.RTSPOrigin, "rtsp", "rtsp://tv.example.edu/live")
	if err != nil {
		return nil, c.places.blame("rtsp_origin", err)
	}
	return u, nil
}

func checkRTSP(c Config) error {
	if c.RTSP == "" {
		return nil
	}
	_, err := c.SetUpRTSP()
	return err
}

// SetUpRTSP returns the RTSP origin or nil for none, unless that is the proxy's own port.
func (c Config) SetUpRTSP() (*url.URL, error) {
	origin, err := c.rtspOrigin()
	if err != nil {
		return nil, err
	}
	own, err := net.ResolveTCPAddr("tcp", c.RTSP)
	if err != nil {
		return nil, c.places.blame("rtsp", err)
	}
	if origin != nil && Port(own.AddrPort()).isOrigin(origin) {
		return nil, c.places.blame("rtsp_origin", ErrLoop)
	}
	return origin, nil
}
