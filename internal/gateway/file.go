package gateway

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2/unstable"
	"golang.org/x/text/encoding/unicode"

	"slwcache/internal/units"
)

const (
	maxFileBytes = units.MiB // of a config, certificate or key
	maxTables    = 1024      // origins, and intercepted hosts

	exampleParameters = `["token", "expires"]`
)

// Load reads a TOML file over c. A setting whose flag was given stays as it is.
func (c *Config) Load(path string, given func(flag string) bool) error {
	raw, err := readFile(path)
	if err != nil {
		return fmt.Errorf("--config: %w", err)
	}
	return c.load(path, raw, given)
}

func (c *Config) load(path string, raw []byte, given func(flag string) bool) error {
	text, err := decodeText(path, raw)
	if err != nil {
		return err
	}
	d := &document{path: path, text: text}
	c.lines = places{}
	top := c.section(d)
	// What a flag overrides is still checked for its type, then dropped.
	overridden := new(Config).section(d)
	for key := range top.keys {
		if given(flagOf(key)) {
			top.keys[key] = overridden.keys[key]
		}
	}
	if err := d.read(top, map[string]func() section{
		"origin":      func() section { return appended(&c.Origins).section(d) },
		"intercepted": func() section { return appended(&c.Intercepted).section() },
	}); err != nil {
		return err
	}
	for key := range c.lines {
		if given(flagOf(key)) {
			delete(c.lines, key)
		}
	}
	return nil
}

func appended[T any](list *[]T) *T {
	*list = append(*list, *new(T))
	return &(*list)[len(*list)-1]
}

func (c *Config) section(d *document) section {
	return section{lines: c.lines, keys: map[string]setter{
		"memory":         asSize(&c.Memory),
		"policy":         asText(&c.Policy),
		"admin":          asText(&c.Admin),
		"lan":            func(v *unstable.Node) error { c.LAN = []string{string(v.Data)}; return nil },
		"datapath":       asText(&c.Datapath),
		"lan_memory":     asSize(&c.LANMemory),
		"intercept_http": asBool(&c.InterceptHTTP),
		"http":           asText(&c.HTTP),
		"tls_cert":       asPath(&c.TLSCert, d.path),
		"tls_key":        asPath(&c.TLSKey, d.path),
		"rtsp":           asText(&c.RTSP),
		"rtsp_origin":    asText(&c.RTSPOrigin),
		"rtsp_memory":    asSize(&c.RTSPMemory),
		"shift_interval": asSpan(&c.ShiftInterval),
		"shift_score":    asText(&c.ShiftScore),
		"playseek_zone":  asText(&c.PlayseekZone),
		"guide":          asPathOrURL(&c.Guide, d.path),
		"guide_zone":     asText(&c.GuideZone),
		"guide_slot":     asSpan(&c.GuideSlot),
		"guide_names":    asList(&c.GuideNames, `["/news=news.example.edu"]`),

		"cluster":           asText(&c.Cluster),
		"cluster_key_file":  asPath(&c.ClusterKeyFile, d.path),
		"join":              asList(&c.Join, `["10.0.0.2:7946"]`),
		"cluster_name":      asText(&c.ClusterName),
		"cluster_advertise": asText(&c.ClusterAdvertise),
		"cluster_mode":      asText(&c.ClusterMode),
		"cluster_labels":    asLabels(&c.ClusterLabels),
		"cluster_distance":  asList(&c.ClusterDistances, `["library=5ms"]`),
	}}
}

func (o *Origin) section(d *document) section {
	o.lines = places{}
	return section{lines: o.lines, required: "url", keys: map[string]setter{
		"host":         asText(&o.Host),
		"prefix":       asText(&o.Prefix),
		"url":          asText(&o.URL),
		"ca":           asPath(&o.CA, d.path),
		"ignore_query": asList(&o.IgnoreQuery, exampleParameters),
		"offer_held":   asBool(&o.OfferHeld),
	}}
}

func (s *Intercepted) section() section {
	s.lines = places{}
	return section{lines: s.lines, required: "host", keys: map[string]setter{
		"host":         asText(&s.Host),
		"ignore_query": asList(&s.IgnoreQuery, exampleParameters),
	}}
}

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if len(raw) > maxFileBytes {
		err = fmt.Errorf("%s is over %s", path, units.ExactSize(maxFileBytes))
	}
	return raw, err
}

// decodeText returns UTF-8 with no byte-order mark and with Unix line ends.
func decodeText(path string, text []byte) (_ []byte, err error) {
	// TOML starts with an ASCII character, so unmarked UTF-16 shows at once.
	switch zero := slices.Index(text, 0); {
	case zero == 0:
		text, err = unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewDecoder().Bytes(text)
	case zero == 1, bytes.HasPrefix(text, []byte("\xff\xfe")), bytes.HasPrefix(text, []byte("\xfe\xff")):
		text, err = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder().Bytes(text)
	}
	if err != nil || slices.Contains(text, 0) {
		return nil, errors.New(path + ": not text in UTF-8 or UTF-16; save it as UTF-8")
	}
	text = bytes.TrimLeft(text, "\ufeff")
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) {
			return nil, fmt.Errorf("%s:%d: not UTF-8; save the file as UTF-8", path, i+1)
		}
	}
	return text, nil
}
