package config

import (
	"slices"
	"strings"

	"slwcache/internal/policy/timeshift"
)

// When a change to a setting takes effect.
const (
	onRestart = false
	onReload  = true
)

// setting is one flag, one environment variable and one key of the config file.
type setting struct {
	key     string
	reloads bool
	value
	usage string
}

const variablePrefix = "SLWCACHE_"

func flagOf(key string) string { return strings.ReplaceAll(key, "_", "-") }

func variableOf(key string) string { return variablePrefix + strings.ToUpper(key) }

// settings binds every setting to its field of c.
func (c *Config) settings() []setting {
	const oneAddress = "one slwcache listens on one address"
	return []setting{
		{"memory", onRestart, asSize(&c.Memory), "memory for the pieces and segments of all fronts"},
		{"policy", onRestart, asChoice(&c.Policy, Policies()), "which pieces to keep"},
		{"pass_through", onReload, asBool(&c.PassThrough), "start in pass-through: answer nothing from the cache"},
		{"leave_alone", onReload, asNetworks(&c.LeaveAlone), "cache nothing for the networks `CIDR,...`"},
		{"channel_names", onReload, asNames(&c.ChannelNames), "`ID=NAME` pairs that name channels in status, metrics and the dashboard"},
		{"admin", onRestart, asText(&c.Admin), "the `ADDR` of status, metrics and the dashboard, or \"\" for none"},
		{"admin_token_file", onReload, asPath(&c.AdminTokenFile), "the `FILE` with the admin port's token, which any address but loopback needs"},
		{"log_level", onReload, asChoice(&c.LogLevel, LogLevels()).showing(DefaultLogLevel), "the least that is logged"},
		{"log_viewers", onRestart, asBool(&c.LogViewers), "let viewers' addresses into the log"},

		{"lan", onReload, asInterfaces(&c.LAN), "the interfaces `IFACE,...` that face the viewers"},
		{"datapath", onRestart, asChoice(&c.Datapath, Datapaths()), "who answers the LAN's hits"},
		{"lan_memory", onRestart, asSize(&c.LANMemory), "beside an HTTP or RTSP front, the part of --memory for P2P pieces (default a quarter)"},
		{"intercept_http", onRestart, asInterception(c), "also cache the HLS and DASH that the LAN fetches from port 80, or from the ports in --intercept-http=80,8080"},
		{"intercept_port", onRestart, asParsed(&c.InterceptPort, parsePort), "the local `PORT` that takes intercepted connections, for a firewall rule to name (default any)"},

		{"http", onRestart, asText(&c.HTTP).once(oneAddress), "the `ADDR` of the reverse proxy, such as :8080"},
		{"https", onRestart, asText(&c.HTTPS).once(oneAddress), "the `ADDR` of the reverse proxy for HTTPS, beside --http or alone, such as :8443"},
		{"tls_cert", onReload, asPath(&c.TLSCert), "the PEM `FILE` with the certificate for --https; without that, --http speaks HTTPS"},
		{"tls_key", onReload, asPath(&c.TLSKey), "the PEM `FILE` with the key of --tls-cert"},
		{"allow", onReload, asAllowed(&c.Allow, nameViewers), "serve only the networks `CIDR,...` on --http, --https and --rtsp"},
		{"access_log", onReload, asPath(&c.AccessLog), "add a line for each HTTP request to this `FILE`; SIGHUP opens it again"},

		{"rtsp", onRestart, asText(&c.RTSP).once(oneAddress), "the `ADDR` of the RTSP proxy, such as :8554"},
		{"rtsp_origin", onRestart, asText(&c.RTSPOrigin).once("one slwcache has one RTSP origin"), "the rtsp or rtsps `URL` that the RTSP proxy serves"},
		{"rtsp_memory", onRestart, asSize(&c.RTSPMemory), "beside another front, a part of --memory for RTSP alone (default it shares what --lan leaves with HTTP)"},
		{"shift_interval", onRestart, asParsed(&c.ShiftInterval, parseSpan), "the `TIME` Δ between decisions on which RTSP windows grow, slide or go (default 5m)"},
		{"shift_score", onRestart, asChoice(&c.ShiftScore, scores()).showing(defaultScore), "what ranks programmes for RTSP windows"},
		{"playseek_zone", onRestart, asText(&c.PlayseekZone), "the time `ZONE` of ?playseek=, such as Asia/Shanghai or +08:00 (default UTC)"},
		{"guide", onReload, asPathOrURL(&c.Guide).once("one slwcache reads one guide"), "read programmes from this XMLTV `FILE|URL`"},
		{"guide_zone", onReload, asText(&c.GuideZone), "the time `ZONE` of the guide's times that have no offset (default UTC)"},
		{"guide_slot", onReload, asParsed(&c.GuideSlot, parseSpan), "the `TIME` that a programme lasts where no guide says (default 30m)"},
		{"guide_names", onReload, asList(&c.GuideNames, `["/news=news.example.edu"]`), "`PATH=ID` pairs that give streams their channel ids in the guide"},

		{"m3u", onReload, asPathOrURL(&c.M3U).once("one slwcache reads one list"), "serve the channels of this M3U `FILE|URL` under /tv/"},
		{"provider_limit", onRestart, asList(&c.ProviderLimit, `["tv.example.com=2"]`).orOne(), "open at most `N` channels at once from each host of --m3u; HOST=N,... names hosts or domains"},
		{"multicast", onRestart, asText(&c.Multicast).once("groups are joined on one interface"), "join multicast groups on this `IFACE`, for --m3u and for /udp/ and /rtp/"},
		{"multicast_groups", onReload, asAllowed(&c.MulticastGroups, `name groups, such as ["239.1.0.0/16"]; to allow all, take the line out`), "let /udp/ and /rtp/ join only the groups `CIDR,...`"},
		{"multicast_limit", onRestart, asParsed(&c.MulticastLimit, parseCount), "join at most `N` groups at once (default 256)"},

		{"cluster", onRestart, asText(&c.Cluster).once("one slwcache is in one cluster; other members go in --join"), "share one cache with other gateways, over TCP and UDP on this `ADDR`, such as 10.0.0.1:7946"},
		{"cluster_key_file", onRestart, asPath(&c.ClusterKeyFile).once("a cluster has one key"), "the `FILE` with the members' key; make it with: " + MakeKey},
		{"join", onRestart, asList(&c.Join, `["10.0.0.2:7946"]`), "the --cluster `ADDRS` of other members; one that runs is enough"},
		{"cluster_name", onRestart, asText(&c.ClusterName), "this member's `NAME`, which no other may have (default its address)"},
		{"cluster_advertise", onRestart, asText(&c.ClusterAdvertise), "the `ADDR` at which other members reach this one, if --cluster does not say"},
		{"cluster_mode", onRestart, asChoice(&c.ClusterMode, ClusterModes(), timeshift.Modes()...).showing(defaultClusterMode), "keep this member's share and the hottest of the rest, only its share, or whatever is popular here"},
		{"cluster_labels", onRestart, asParsed(&c.ClusterLabels, parseLabels), "split the pieces into `K` shares, or as many as there are members (default 6)"},
		{"cluster_distance", onRestart, asList(&c.ClusterDistances, `["library=5ms"]`), "`NAME=TIME` pairs that replace the measured round trips to members, such as library=5ms"},
	}
}

// settings are the keys of an [[origin]]. Those with a usage are flags and variables too.
func (o *Origin) settings() []setting {
	return []setting{
		{"url", onReload, asText(&o.URL).once("several origins go in a --config file"), "the http or https `URL` that the reverse proxy serves"},
		{"host", onReload, asText(&o.Host), ""},
		{"prefix", onReload, asText(&o.Prefix), ""},
		{"ca", onReload, asPath(&o.CA), "trust the certificates in this PEM `FILE` for the origin, in place of the system's"},
		{"edges", onReload, asList(&o.Edges, exampleEdges), "further `HOSTS`, such as *.cdn.example, to which the origin sends players for its video"},
		{"ignore_query", onReload, asList(&o.IgnoreQuery, exampleParameters), "`NAMES` of query parameters, such as viewers' tokens, that do not change the origin's video"},
		{"ignore_path", onReload, asList(&o.IgnorePath, examplePaths), "`PATTERNS` such as /live/*/*/, where each * is a folder, such as a login, that does not change the origin's video"},
		{"ignore_cookies", onReload, asList(&o.IgnoreCookies, exampleCookies), "`NAMES` of cookies that do not change the origin's video"},
		{"connect_to", onReload, asText(&o.ConnectTo), "connect to this `ADDR` for the origin, where its name would lead elsewhere or back here"},
		{"forwarded_for", onReload, asBool(&o.ForwardedFor), "tell the origin the viewer's address in X-Forwarded-For"},
		{"allow", onReload, asAllowed(&o.Allow, nameViewers), ""},
		{"offer_held", onReload, asBool(&o.OfferHeld), "on demand, have manifests offer only the renditions that the cache holds"},
	}
}

// settings are the keys of an [[intercepted]].
func (s *Intercepted) settings() []setting {
	return []setting{
		{"host", onReload, asText(&s.Host), ""},
		{"ignore_query", onReload, asList(&s.IgnoreQuery, exampleParameters), ""},
		{"ignore_path", onReload, asList(&s.IgnorePath, examplePaths), ""},
		{"ignore_cookies", onReload, asList(&s.IgnoreCookies, exampleCookies), ""},
	}
}

// outerName is what a key is called in flags and variables, where it has no table around it.
func outerName(key string) string {
	switch key {
	case "url":
		return "origin"
	case "ca":
		return "origin_ca"
	}
	return key
}

// text is a setting's value, or "" if it is unset.
func (c Config) text(key string) string {
	all := c.settings()
	return all[slices.IndexFunc(all, func(s setting) bool { return s.key == key })].text()
}
