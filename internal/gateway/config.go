package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"slwcache/internal/admin"
	"slwcache/slw"
)

// Config is all that an operator chooses. Its errors name a field by its flag,
// or by the variable or line that Sources read it from.
type Config struct {
	Policy string // one of Policies; "": DefaultPolicy
	Memory int64  // bytes for the pieces of all fronts; 0: DefaultMemory

	Admin          string // address of the admin port; "": none
	AdminTokenFile string // required unless Admin is on loopback
	LogLevel       string // debug, info, warn or error; "": that of the logger
	LogViewers     bool   // viewers' addresses may be logged

	PassThrough  bool              // answer nothing from the cache
	LeaveAlone   []netip.Prefix    // networks whose traffic is never cached
	ChannelNames map[string]string // by id, or by the start of a PPSPP swarm's id

	LAN       []string // the interfaces that face the viewers
	Datapath  string   // one of Datapaths; "": DefaultDatapath
	LANMemory int64    // the LAN's part of Memory beside another front; 0: a quarter

	InterceptHTTP bool   // take the LAN's connections to port 80
	InterceptPort uint16 // where they are steered to; 0: any free port
	Intercepted   []Intercepted

	HTTP            string // address of the reverse proxy; "": none
	TLSCert, TLSKey string // PEM files, if the reverse proxy speaks TLS
	Origins         []Origin

	RTSP          string        // address of the RTSP proxy; "": none
	RTSPOrigin    string        // an rtsp or rtsps URL
	RTSPMemory    int64         // its part of Memory beside another front; 0: see rtspPart
	ShiftInterval time.Duration // the time-shift policy's Δ; 0: its default
	ShiftScore    string        // one of Scores; "": defaultScore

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
	ClusterMode      string   // one of ClusterModes; "": defaultClusterMode
	ClusterLabels    int      // 0: the cluster's default
	ClusterDistances []string // each NAME=TIME

	// AdminListener, if set, is used in place of Admin, and closed with the
	// gateway or when Start fails. It may belong to another network namespace.
	AdminListener net.Listener

	// EnterLAN, if set, runs attach in the network namespace that has the LAN.
	EnterLAN func(attach func() error) error

	lines places
}

// places holds, by key, how errors name a setting: "file:line: key", a variable or a flag.
type places map[string]string

// blame says what is wrong with a setting, where the operator wrote it.
func (p places) blame(key string, err error) error {
	return fmt.Errorf("%s: %w", cmp.Or(p[key], flagPlace(key)), err)
}

func (p places) blamef(key, format string, args ...any) error {
	return p.blame(key, fmt.Errorf(format, args...))
}

func flagPlace(key string) string { return "--" + flagOf(outerName(key)) }

// Datapaths lists the values of Config.Datapath.
func Datapaths() []string { return []string{"auto", "kernel", "user"} }

// Policies lists the values of Config.Policy.
func Policies() []string { return slw.Names() }

func (c Config) hasLAN() bool { return len(c.LAN) > 0 }

func (c Config) servesHTTP() bool { return c.HTTP != "" || c.InterceptHTTP }

// proxies reports whether there is a front other than the LAN's PPSPP.
func (c Config) proxies() bool { return c.servesHTTP() || c.RTSP != "" }

// Validate reports the first setting that no machine could run with. Unlike
// Start, it fills in no defaults.
func (c Config) Validate() error {
	switch {
	case !slices.Contains(Datapaths(), c.Datapath):
		return c.lines.blamef("datapath", "%q is not one of %s", c.Datapath, strings.Join(Datapaths(), ", "))
	case !slices.Contains(Policies(), c.Policy):
		return c.lines.blamef("policy", "%q is not one of %s", c.Policy, strings.Join(Policies(), ", "))
	case c.LogLevel != "" && !slices.Contains(logLevels(), c.LogLevel):
		return c.lines.blamef("log_level", "%q is not one of %s", c.LogLevel, strings.Join(logLevels(), ", "))
	}
	if c.Admin != "" && c.AdminListener == nil {
		if _, err := admin.CheckAddress(c.Admin, c.AdminTokenFile != ""); err != nil {
			return c.lines.blame("admin", err)
		}
	}
	return cmp.Or(c.validateInterfaces(), c.validateOrigins(), c.validateIntercepted(), c.validateRTSP(), c.validateSchedule(), c.validateCluster(), c.validateFronts(), c.validateMemory())
}

// Check is Validate, and also reads the files that c names and looks for an
// origin that is the proxy itself. It opens no port.
func (c Config) Check() error {
	if err := c.Validate(); err != nil {
		return err
	}
	_, err := c.readToken()
	return cmp.Or(err, c.checkHTTP(), c.checkRTSP(), c.checkGuide(), c.checkCluster())
}

func (c Config) readToken() (token string, err error) {
	if c.AdminTokenFile == "" {
		return "", nil
	}
	if token, err = admin.ReadToken(c.AdminTokenFile); err != nil {
		return "", c.lines.blame("admin_token_file", err)
	}
	return token, nil
}

// validateFronts refuses a setting for a front that is not there.
func (c Config) validateFronts() error {
	const needsLAN = "needs --lan (or lan in the config), the interface that faces the viewers"
	const needsHTTP = "needs --http (or http in the config), the address to listen on"
	switch {
	case !c.hasLAN() && c.InterceptHTTP:
		return c.lines.blamef("intercept_http", needsLAN)
	case !c.InterceptHTTP && c.InterceptPort != 0:
		return c.lines.blamef("intercept_port", "needs --intercept-http (or intercept_http in the config)")
	case c.HTTP == "" && len(c.Origins) > 0:
		return c.Origins[0].lines.blamef("url", needsHTTP)
	case c.HTTP == "" && c.TLSCert != "":
		return c.lines.blamef("tls_cert", needsHTTP)
	case c.TLSCert != "" && c.TLSKey == "":
		return c.lines.blamef("tls_cert", "needs --tls-key (or tls_key in the config)")
	case c.TLSCert == "" && c.TLSKey != "":
		return c.lines.blamef("tls_key", "needs --tls-cert (or tls_cert in the config)")
	case !c.hasLAN() && !c.proxies():
		return errors.New("nothing to serve: name the interface that faces the viewers with --lan, or give --http ADDR --origin URL, or --rtsp ADDR --rtsp-origin URL")
	case !c.hasLAN() && c.Datapath != DefaultDatapath:
		return c.lines.blamef("datapath", needsLAN)
	case c.HTTP == "":
		return nil
	case len(c.Origins) == 0:
		return c.lines.blamef("http", "needs --origin URL (or an [[origin]] in the config)")
	}
	return c.checkAddress("http", c.HTTP, ":8080")
}

func (c Config) checkAddress(key, address, example string) error {
	if _, port, err := net.SplitHostPort(address); err != nil || !isPort(port) {
		return c.lines.blamef(key, "%q is not an address and port, such as %s or 127.0.0.1%[2]s", address, example)
	}
	return nil
}

func isPort(text string) bool {
	_, err := parsePort(text)
	return err == nil
}
