// Package config reads and checks a gateway's settings: flags, variables, the
// config file and the files that they name. It starts nothing.
package config

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/doctor"
	"slwcache/slw"
)

// Config is all that an operator chooses. Its errors name a field by its flag,
// or by the variable or line that Sources read it from.
type Config struct {
	Policy string // one of Policies; "": DefaultPolicy
	Memory int64  // bytes for the pieces of all fronts; 0: DefaultMemory

	Admin          string // address of the admin port; "": none
	AdminTokenFile string // required unless Admin is on loopback
	LogLevel       string // one of LogLevels; "": that of the logger
	LogViewers     bool   // viewers' addresses may be logged

	PassThrough  bool              // answer nothing from the cache
	LeaveAlone   []netip.Prefix    // networks whose traffic is never cached
	ChannelNames map[string]string // by id, or by the start of a PPSPP swarm's id

	LAN       []string // the interfaces that face the viewers
	Datapath  string   // one of Datapaths; "": DefaultDatapath
	LANMemory int64    // the LAN's part of Memory beside another front; 0: a quarter

	InterceptHTTP bool     // take the LAN's connections to port 80
	DialledPorts  []uint16 // or to these instead
	InterceptPort uint16   // where they are steered to; 0: any free port
	Intercepted   []Intercepted

	HTTP, HTTPS     string        // addresses of the reverse proxy; "": none
	TLSCert, TLSKey string        // PEM files of the default certificate: for HTTPS, or without that for HTTP
	Certificates    []Certificate // further ones
	Origins         []Origin
	Allow           []netip.Prefix // who may use the reverse proxy and the RTSP proxy; none: everyone
	AccessLog       string         // a file; "": none

	RTSP          string        // address of the RTSP proxy; "": none
	RTSPOrigin    string        // an rtsp or rtsps URL
	RTSPMemory    int64         // its part of Memory beside another front; 0: it shares the proxies'
	ShiftInterval time.Duration // the time-shift policy's Δ; 0: its default
	ShiftScore    string        // requests or hops; "": requests

	M3U             string         // a list of channels, a file or URL; "": none
	ProviderLimit   []string       // each N or HOST=N
	Multicast       string         // the interface on which groups are joined; "": none
	MulticastGroups []netip.Prefix // which /udp/ and /rtp/ may join; none: any
	MulticastLimit  int            // of groups at once; 0: DefaultMulticastLimit

	// For time shift over both RTSP and HLS. A zone of "" is UTC.
	PlayseekZone string
	Guide        string // an XMLTV file or URL; "": fixed slots
	GuideZone    string
	GuideSlot    time.Duration // 0: the guide's default
	GuideNames   []string      // each PATH=ID

	Cluster          string   // address for gossip and transfers; "": no cluster
	ClusterKeyFile   string   // required with Cluster
	Join             []string // addresses of other members
	ClusterName      string   // "": the advertised address
	ClusterAdvertise string   // where the others reach us; "": Cluster
	ClusterMode      string   // one of ClusterModes, or its old spelling; "": hybrid
	ClusterLabels    int      // 0: the cluster's default
	ClusterDistances []string // each NAME=TIME

	// AdminListener, if set, is used in place of Admin, and closed with the
	// gateway or when Start fails. It may belong to another network namespace.
	AdminListener net.Listener

	// EnterLAN, if set, runs attach in the network namespace that has the LAN.
	EnterLAN func(attach func() error) error

	places places
}

// Datapaths lists the values of Config.Datapath.
func Datapaths() []string { return []string{"auto", "kernel", "user"} }

// Policies lists the values of Config.Policy.
func Policies() []string { return slw.Names() }

// HasLAN reports whether an interface faces the viewers.
func (c Config) HasLAN() bool { return len(c.LAN) > 0 }

// ServesHTTP reports whether there is a reverse proxy, or interception.
func (c Config) ServesHTTP() bool { return c.HasReverseProxy() || c.InterceptHTTP }

// HasProxy reports whether there is a front other than the LAN's PPSPP.
func (c Config) HasProxy() bool { return c.ServesHTTP() || c.RTSP != "" }

// Validate reports the first setting that no machine could run with. Unlike
// Start, it fills in no defaults.
func (c Config) Validate() error {
	if err := cmp.Or(
		c.places.oneOf("datapath", c.Datapath, Datapaths()),
		c.places.oneOf("policy", c.Policy, Policies()),
		c.places.oneOf("log_level", cmp.Or(c.LogLevel, DefaultLogLevel), LogLevels()),
		c.places.oneOf("shift_score", c.Score(), scores()),
	); err != nil {
		return err
	}
	if c.Admin != "" && c.AdminListener == nil {
		if _, err := admin.CheckAddress(c.Admin, c.AdminTokenFile != ""); err != nil {
			return c.places.blame("admin", err)
		}
	}
	return firstError(c, validateInterfaces, validateOrigins, validateIntercepted, validateRTSP, validateTV, validateSchedule, validateCluster, validateCertificates, validateFronts, validateReverseProxy, validateMemory)
}

func firstError(c Config, rules ...func(Config) error) error {
	for _, rule := range rules {
		if err := rule(c); err != nil {
			return err
		}
	}
	return nil
}

// Check is Validate, and also reads the files that c names and looks for an
// origin that is the proxy itself, a port that is given twice, and a cache that
// this process may not have. It opens no port.
func (c Config) Check() error { return firstError(c, checkSettings, checkCaches) }

func checkSettings(c Config) error {
	return firstError(c, Config.Validate, checkToken, checkHTTP, checkAccessLog, checkRTSP, checkGuide, checkList, checkCluster, checkPorts)
}

// Blame says what is wrong with a setting, where the operator wrote it.
func (c Config) Blame(key string, err error) error { return c.places.blame(key, err) }

// LogLevels lists the values of Config.LogLevel.
func LogLevels() []string { return []string{"debug", "info", "warn", "error"} }

// Logger returns log at the level that c asks for.
func (c Config) Logger(log zerolog.Logger) zerolog.Logger {
	if level, err := zerolog.ParseLevel(c.LogLevel); err == nil && c.LogLevel != "" {
		return log.Level(level)
	}
	return log
}

// DoctorOptions checks the settings, and returns what the doctor needs to know.
// With neither a front nor a config file there is only the machine to examine.
func (c Config) DoctorOptions() (o doctor.Options, err error) {
	if c.HasLAN() || c.HasReverseProxy() || c.RTSP != "" || c.places[configKey] != "" {
		err = checkSettings(c)
		o.ProxyOnly, o.Certificates = !c.HasLAN(), c.certificatesForDoctor()
	}
	o.ProxyOnly, o.Multicast.Interface = o.ProxyOnly || c.HasTV() && !c.HasLAN(), c.Multicast
	o.Interfaces, o.Intercept, o.Memory = c.LAN, c.InterceptHTTP, c.Memory
	o.InterceptedPorts = c.InterceptedPorts()
	o.LargestCache = max(c.Budget().Shared, c.RTSPMemory)
	return o, err
}

// validateFronts refuses a setting for a front that is not there.
func validateFronts(c Config) error {
	const needsLAN = "needs --lan (or lan in the config), the interface that faces the viewers"
	switch {
	case !c.HasLAN() && c.InterceptHTTP:
		return c.places.blamef("intercept_http", needsLAN)
	case slices.Contains(c.InterceptedPorts(), c.InterceptPort):
		return c.places.blamef("intercept_port", "port %d is intercepted; choose another", c.InterceptPort)
	case !c.InterceptHTTP && c.InterceptPort != 0:
		return c.places.blamef("intercept_port", "needs --intercept-http (or intercept_http in the config)")
	case !c.HasReverseProxy() && len(c.Origins) > 0:
		return c.Origins[0].places.blamef("url", needsHTTP)
	case !c.HasLAN() && !c.HasProxy():
		return errors.New("nothing to serve: name the interface that faces the viewers with --lan, or give --http ADDR --origin URL, or --rtsp ADDR --rtsp-origin URL, or --http ADDR --m3u FILE")
	case !c.HasLAN() && c.Datapath != DefaultDatapath:
		return c.places.blamef("datapath", needsLAN)
	}
	return nil
}

// refuseAny blames the first of the settings that is set.
func (c Config) refuseAny(why string, keys ...string) error {
	for _, key := range keys {
		if c.text(key) != "" {
			return c.places.blame(key, errors.New(why))
		}
	}
	return nil
}

func (c Config) validateAddress(key, address, example string) error {
	if _, port, err := net.SplitHostPort(address); err != nil || !isPort(port) {
		return c.places.blamef(key, "%q is not an address and port, such as %s or 127.0.0.1%[2]s", address, example)
	}
	return nil
}

func isPort(text string) bool {
	_, err := parsePort(text)
	return err == nil
}
