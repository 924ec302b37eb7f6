package traces

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding/unicode"
)

const (
	maxTitleLines = 100     // above a CSV header
	maxLogPrelude = 100_000 // lines before a log's first request
)

// strangers are files that people may take for a trace, by how they start.
var strangers = [][2]string{
	{"PK\x03\x04", "a spreadsheet or zip archive; save it as CSV, or unpack it"},
	{"\xd0\xcf\x11\xe0", "a spreadsheet; save it as CSV"},
	{"\xfd7zXZ", "compressed with xz; unpack it, or use gzip or zstd"},
	{"BZh9", "compressed with bzip2; unpack it, or use gzip or zstd"},
	{"\x1f\x8b", "compressed twice; unpack it once"},
	{"\xff\xfe\x00\x00", "UTF-32 text; save it as UTF-8"},
	{"\x00\x00\xfe\xff", "UTF-32 text; save it as UTF-8"},
	{"\xd4\xc3\xb2\xa1", "a packet capture"},
	{"\x4d\x3c\xb2\xa1", "a packet capture"},
	{"\x0a\x0d\x0d\x0a", "a packet capture"},
}

// detect finds a file's format from its content.
func (in *Input) detect(file *traceFile) (requestSource, Format, error) {
	r, head, err := file.content()
	if err == nil && looksLikeOracle(head) {
		in.sized = true
		return &oracleReader{in: in, name: file.name, r: r, buffer: make([]byte, oracleBlock)}, Oracle, nil
	}
	if err == nil {
		r, err = asUTF8(r, head)
	}
	if err != nil {
		return nil, "", fmt.Errorf("%s: %w", file.name, err)
	}
	return in.detectText(newLineReader(file.name, r))
}

// asUTF8 decodes UTF-16, and refuses what is no text.
func asUTF8(r io.Reader, head []byte) (io.Reader, error) {
	if len(head) == 0 {
		return nil, errors.New("the file is empty")
	}
	for _, stranger := range strangers {
		if bytes.HasPrefix(head, []byte(stranger[0])) {
			return nil, fmt.Errorf("not a trace: it is %s", stranger[1])
		}
	}
	var ascii [2]int // pairs of bytes that are ASCII in little-endian and in big-endian UTF-16
	for i := 0; i+1 < len(head); i += 2 {
		for side := range ascii {
			if c := head[i+side]; head[i+1-side] == 0 && c >= '\t' && c <= '~' {
				ascii[side]++
			}
		}
	}
	switch {
	case bytes.HasPrefix(head, []byte("\xff\xfe")), bytes.HasPrefix(head, []byte("\xfe\xff")), ascii[0] > len(head)/4:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder().Reader(r), nil
	case ascii[1] > len(head)/4:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewDecoder().Reader(r), nil
	case isBinary(head):
		return nil, errors.New("not a trace: it is binary, but does not start with whole oracleGeneral records of 24 bytes")
	}
	return r, nil
}

// isBinary lets a stray control code pass, so that its line can be named.
func isBinary(head []byte) bool {
	controls := 0
	for _, c := range head {
		if c < ' ' && (c < '\t' || c > '\r') && c != '\x1b' {
			controls++
		}
	}
	return controls > max(1, len(head)/32)
}

// detectText reads up to a CSV header or a log's first request.
func (in *Input) detectText(lines *lineReader) (requestSource, Format, error) {
	csv := &csvReader{in: in, lines: lines}
	for lines.number < maxLogPrelude {
		line, err := lines.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, "", err
		}
		if lines.number <= maxTitleLines {
			if found, err := csv.seekHeader(line); found || err != nil {
				return newSorter(in, lines, csv), CSV, err
			}
		}
		if ppliveVerb.Match(line) {
			lines.unread(line)
			source, err := newPPLiveSource(in, lines)
			return source, PPLive, err
		}
	}
	return nil, "", csv.whyNoHeader()
}
