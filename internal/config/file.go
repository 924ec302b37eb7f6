package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"

	"slwcache/internal/units"
)

const (
	maxFileBytes = units.MiB // of a config, certificate or key
	maxTables    = 1024      // origins, certificates and intercepted hosts

	exampleParameters = `["token", "expires"]`
)

// load reads a config file over c.
func (c *Config) load(path string, raw []byte) error {
	text, err := decodeText(path, raw)
	if err != nil {
		return err
	}
	c.places = places{}
	d := &document{path: path, text: text, names: &c.ChannelNames}
	return d.read(sectionOf(c.settings(), c.places, ""), map[string]func() section{
		"origin": func() section {
			o := appended(&c.Origins, Origin{places: places{}})
			return sectionOf(o.settings(), o.places, "url")
		},
		"certificate": func() section {
			pair := appended(&c.Certificates, Certificate{places: places{}})
			return sectionOf(pair.settings(), pair.places, "tls_cert")
		},
		"intercepted": func() section {
			s := appended(&c.Intercepted, Intercepted{places: places{}})
			return sectionOf(s.settings(), s.places, "host")
		},
	})
}

func appended[T any](list *[]T, item T) *T {
	*list = append(*list, item)
	return &(*list)[len(*list)-1]
}

func sectionOf(settings []setting, at places, required string) section {
	s := section{places: at, required: required, keys: map[string]*value{}}
	for _, setting := range settings {
		s.keys[setting.key] = &setting.value
	}
	return s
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
