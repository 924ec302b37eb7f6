package guide

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/klauspost/compress/zstd"
)

// detail is an element of a programme, such as its title.
type detail struct{ name, qualifier, text string }

// qualifier names the one attribute that an element may have.
func qualifier(element string) string {
	if element == "episode-num" {
		return "system"
	}
	return "lang"
}

type entry struct {
	programme
	channel string
	details []detail
}

// details are most of a guide, and are only ever read from end to end, so they are kept packed.
// Each line has a programme's channel, ordinal, start and XML, between tabs.
type details []byte

type packer struct {
	packed bytes.Buffer
	out    *zstd.Encoder
	limit  int
}

func newPacker(limit int) *packer {
	p := &packer{limit: limit}
	p.out, _ = zstd.NewWriter(&p.packed, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<20)) // fails only for bad options
	return p
}

var escape = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", `"`, "&quot;", "\n", "&#10;", "\t", " ").Replace

// add reports whether all of an entry had room. The last quarter of it is for titles only.
func (p *packer) add(e entry) bool {
	if p.packed.Len() >= p.limit {
		return false
	}
	names := kept
	if p.packed.Len() >= p.limit/4*3 {
		names = kept[:1]
	}
	line := fmt.Appendf(nil, "%s\t%d\t%d\t", e.channel, e.ordinal, e.start)
	if !slices.ContainsFunc(e.details, func(d detail) bool { return d.name == "title" }) {
		line = append(line, "<title>Untitled</title>"...) // XMLTV demands one
	}
	for _, name := range names {
		for _, d := range e.details {
			if d.name != name {
				continue
			}
			line = fmt.Appendf(line, "<%s", name)
			if d.qualifier != "" {
				line = fmt.Appendf(line, ` %s="%s"`, qualifier(name), escape(d.qualifier))
			}
			line = fmt.Appendf(line, ">%s</%s>", escape(d.text), name)
		}
	}
	_, _ = p.out.Write(append(line, '\n')) // a buffer takes everything
	return len(names) == len(kept)
}

func (p *packer) finish() details {
	p.out.Close()
	return bytes.Clone(p.packed.Bytes())
}

// each calls take for every programme, in the file's order, with its start and ordinal.
func (d details) each(take func(channel string, p programme, xml string) error) error {
	unpacked, err := zstd.NewReader(bytes.NewReader(d), zstd.WithDecoderConcurrency(1))
	if err != nil {
		return err
	}
	defer unpacked.Close()
	for in := bufio.NewReader(unpacked); err == nil; {
		var line string
		if line, err = in.ReadString('\n'); err == nil {
			fields := strings.SplitN(line[:len(line)-1], "\t", 4)
			var p programme
			p.ordinal, _ = strconv.Atoi(fields[1])
			p.start, _ = strconv.ParseInt(fields[2], 10, 64)
			err = take(fields[0], p, fields[3])
		} else if errors.Is(err, io.EOF) {
			return nil
		}
	}
	return err
}
