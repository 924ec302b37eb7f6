package config

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"slwcache/internal/testenv"
	"slwcache/internal/units"
)

const sample = `# Größe
memory = "1GiB"
policy = "lru"
admin = "127.0.0.1:1"
lan = "eth1"
datapath = "user"
lan_memory = "64MiB"
intercept_http = true
http = ":8443"
tls_cert = "cert.pem"
tls_key = "key.pem"

[[origin]]
url = "http://a.example"

[[origin]]
host = "tv.example"
prefix = "/b/"
url = "https://b.example/live"
ca = "ca.pem"
ignore_query = [
  "token", "expires",
]
offer_held = true

[[intercepted]]
host = "c.example"
ignore_query = ["sid"]
`

func defaults() Config {
	return Config{Datapath: DefaultDatapath, Policy: DefaultPolicy, Memory: DefaultMemory}
}

func loaded(text string) (Config, error) {
	cfg := defaults()
	if err := cfg.load("etc/c.toml", []byte(text)); err != nil {
		return cfg, err
	}
	return cfg, cfg.Validate()
}

func withoutPlaces(c Config) Config {
	c.places = nil
	for i := range c.Origins {
		c.Origins[i].places = nil
	}
	for i := range c.Intercepted {
		c.Intercepted[i].places = nil
	}
	return c
}

func TestEveryKeyInEveryEncoding(t *testing.T) {
	want := Config{
		Memory: units.GiB, Policy: "lru", Admin: "127.0.0.1:1", LAN: []string{"eth1"}, Datapath: "user", LANMemory: 64 * units.MiB,
		InterceptHTTP: true, HTTP: ":8443", TLSCert: filepath.Join("etc", "cert.pem"), TLSKey: filepath.Join("etc", "key.pem"),
		Origins: []Origin{{URL: "http://a.example"}, {
			Host: "tv.example", Prefix: "/b/", URL: "https://b.example/live", CA: filepath.Join("etc", "ca.pem"),
			IgnoreQuery: []string{"token", "expires"}, OfferHeld: true,
		}},
		Intercepted: []Intercepted{{Host: "c.example", IgnoreQuery: []string{"sid"}}},
	}
	crlf := strings.ReplaceAll(sample, "\n", "\r\n")
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		text, _ := unicode.UTF16(order, mark).NewEncoder().String(crlf)
		return text
	}
	for name, text := range map[string]string{
		"plain": sample, "BOM": "\ufeff" + sample, "CRLF": crlf, "CR": strings.ReplaceAll(sample, "\n", "\r"),
		"UTF-16LE": utf16(unicode.LittleEndian, unicode.UseBOM), "bare UTF-16LE": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE": utf16(unicode.BigEndian, unicode.UseBOM), "bare UTF-16BE": utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"inline": strings.Replace(strings.Split(sample, "[[intercepted]]")[0], "\n\n", "\nintercepted = [{host = 'c.example', ignore_query = ['sid']}]\n", 1),
	} {
		if got, err := loaded(text); err != nil || !reflect.DeepEqual(withoutPlaces(got), want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestMistakesNameTheirLine(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{`memory = "1GiB"`, `memroy = "1GiB"`, `:2: unknown key "memroy"; the nearest is "memory"`},
		{`memory = "1GiB"`, `max_memory = "1GiB"`, `:2: unknown key "max_memory"; the nearest is "memory"`},
		{`memory = "1GiB"`, `interfaces = ["eth1"]`, `:2: unknown key "interfaces"; the nearest is "lan"`},
		{`memory = "1GiB"`, `memory = "1G"`, `:2: memory: unknown unit`},
		{`memory = "1GiB"`, `memory = 1GiB`, `:2: not valid TOML`},
		{`memory = "1GiB"`, `memory = 1.5`, `:2: memory: give a size`},
		{`memory = "1GiB"`, `ignore_query = ["a"]`, `:2: unknown key "ignore_query"; the nearest is "ignore_query", which belongs under [[origin]]`},
		{` "1GiB"`, "\u00a0\"1GiB\"", `:2: not valid TOML: U+00A0`},
		{`"1GiB"`, `“1GiB”`, `:2: not valid TOML: U+201C`},
		{`"lru"`, `"best"`, `:3: policy: "best" is not one of`},
		{`policy = "lru"`, `memory = "2GiB"`, `:3: not valid TOML`},
		{`127.0.0.1:1`, `0.0.0.0:1`, `:4: admin: "0.0.0.0:1" is not on loopback`},
		{`lan = "eth1"`, ``, `:8: intercept_http: needs --lan`},
		{`64MiB`, `1GiB`, `:7: lan_memory: 0 B is too little for HTTP`},
		{`64MiB`, `5GiB`, `:7: lan_memory: 5.0 GiB is more than the kernel`},
		{`intercept_http`, `Intercept-HTTP`, `:8: unknown key "Intercept-HTTP"; the nearest is "intercept_http"`},
		{`http = true`, `http = "true"`, `:8: intercept_http: give true or false`},
		{`":8443"`, `8443`, `:9: http: give text`},
		{`":8443"`, `"8443"`, `:9: http: "8443" is not an address and port`},
		{`tls_key = "key.pem"`, ``, `:10: tls_cert: needs --tls-key`},
		{`url = "http://a.example"`, ``, `:13: this [[origin]] has no url`},
		{`"http://a.example"`, `"a.example"`, `:14: url: not an http or https URL`},
		{`"http://a.example"`, `"http://me:secret@a.example"`, `:14: url: leave out the user`},
		{`"http://a.example"`, `"http://a.example:70000"`, `:14: url: its port`},
		{`"tv.example"`, `"tv.example:80"`, `:17: host: "tv.example:80" is not`},
		{`"/b/"`, `"b/"`, `:18: prefix: "b/" is not`},
		{"host = \"tv.example\"\nprefix = \"/b/\"", "\nprefix = \"/\"", `:19: url: an earlier origin takes the same requests`},
		{`offer_held`, `offer_hold`, `:24: unknown key "offer_hold" in [[origin]]; the nearest is "offer_held"`},
		{`offer_held = true`, `policy = "slw"`, `:24: policy is no key of [[origin]]; move it above`},
		{`[[intercepted]]`, `[[intercept]]`, `:26: unknown table "intercept"; the nearest is [[intercepted]]`},
		{`[[intercepted]]`, `[intercepted]`, `:26: write [[intercepted]]`},
		{`["sid"]`, `"sid"`, `:28: ignore_query: give a list`},
		{`["sid"]`, `["sid=1"]`, `:28: ignore_query: "sid=*" is not the name`},
		{`ö`, "\xf6", `:1: not UTF-8`},
		{`["sid"]`, "[]\n" + strings.Repeat("[[origin]]\n", maxTables), `:1050: more than 1024 tables`},
	} {
		if _, err := loaded(strings.Replace(sample, c.old, c.new, 1)); err == nil || !strings.HasPrefix(err.Error(), "etc/c.toml"+c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}

func TestTheAdviceFitsTheSyntaxError(t *testing.T) {
	for text, want := range map[string]string{
		"lan=eth1": "in quotes", "lan=[eth1]": "in quotes", "memory=1GiB": "in quotes", "http=:8080": "in quotes", "lan: eth1": "key = value",
		"lan='a'\nlan='b'": " once", "[channel_names]\n[channel_names]": " once",
	} {
		if _, err := loaded(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestLargeFileIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "c.toml")
	if err := os.WriteFile(path, []byte(strings.Repeat("\n", maxFileBytes+1)), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := read(t, nil, "--config", path); err == nil || !strings.Contains(err.Error(), "c.toml is over 1MiB") {
		t.Errorf("got %v", err)
	}
}

func TestTheManualsConfigsAreValid(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testenv.ModuleRoot(t), "docs", "config.md"))
	examples := regexp.MustCompile("(?s)```toml(.*?)```").FindAllSubmatch(page, -1)
	if len(examples) == 0 {
		t.Fatalf("no example: %v", err)
	}
	for _, example := range examples {
		if _, err := loaded(string(example[1])); err != nil {
			t.Error(err)
		}
	}
}

func FuzzLoad(f *testing.F) {
	for _, seed := range []string{sample, namesSample, rtspSample, clusterSample, "", "\xff\xfea\x00", "origin = [{url = 'x', a.b = 1}]", "[origin.x]\n''=[[1]]"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := loaded(text); err != nil && !strings.HasPrefix(err.Error(), "etc/c.toml:") && !strings.HasPrefix(err.Error(), "nothing to serve") {
			t.Errorf("no file is named in: %v", err)
		}
	})
}
