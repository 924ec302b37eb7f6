package upstream

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
)

const (
	maxLine    = 16 << 10
	maxHeader  = 64 << 10 // bytes in all lines
	maxBody    = 128 << 10
	tsSync     = 0x47
	tsSize     = 188
	tsTogether = 7 // packets of MPEG-TS that fit a datagram

	// unframed is the channel of MPEG-TS that is written straight to the connection.
	unframed = -1
)

// message is a response, a request or, with no header, interleaved data.
type message struct {
	status  base.StatusCode
	method  base.Method
	header  http.Header
	channel int
	body    []byte
}

// readMessage skips what is none, such as a body's excess. Lines may end without a carriage return.
func readMessage(in *bufio.Reader) (m message, err error) {
	for {
		head, err := in.Peek(4)
		switch {
		case err != nil:
			return m, err
		case head[0] == base.InterleavedFrameMagicByte:
			m.channel, m.body = int(head[1]), make([]byte, binary.BigEndian.Uint16(head[2:]))
			_, _ = in.Discard(len(head))
			_, err = io.ReadFull(in, m.body)
			return m, err
		case head[0] == tsSync && string(head) != "GET_":
			return readUnframed(in)
		case head[0] < 'A' || head[0] > 'Z':
			_, _ = in.Discard(1)
			continue
		}
		line, err := in.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return m, err
		}
		switch words := strings.Fields(string(line)); {
		case len(words) < 2:
		case strings.HasPrefix(words[0], "HTTP/"):
			return m, errors.New("the server speaks HTTP, not RTSP")
		case strings.HasPrefix(words[0], "RTSP/"):
			status, err := strconv.Atoi(words[1])
			if err != nil || status < 100 || status > 999 {
				return m, fmt.Errorf("the server answers with the status %.20q", words[1])
			}
			return readRest(in, message{status: base.StatusCode(status)})
		case strings.HasPrefix(words[len(words)-1], "RTSP/"):
			return readRest(in, message{method: base.Method(words[0])})
		}
	}
}

// readUnframed takes a packet of MPEG-TS, and those that have come with it.
func readUnframed(in *bufio.Reader) (message, error) {
	held, _ := in.Peek(min(in.Buffered(), tsTogether*tsSize))
	size := tsSize
	for size+tsSize <= len(held) && held[size] == tsSync && string(held[size:size+4]) != "GET_" {
		size += tsSize
	}
	m := message{channel: unframed, body: make([]byte, size)}
	_, err := io.ReadFull(in, m.body)
	return m, err
}

func readRest(in *bufio.Reader, m message) (message, error) {
	m.header = http.Header{}
	var last []string
	for size := 0; ; {
		raw, err := in.ReadSlice('\n')
		size += len(raw)
		if size > maxHeader || errors.Is(err, bufio.ErrBufferFull) {
			return m, fmt.Errorf("the server's header has over %d bytes, or over %d in a line", maxHeader, maxLine)
		} else if err != nil {
			return m, err
		}
		line := strings.TrimSpace(string(raw))
		if line == "" {
			break
		}
		if name, value, ok := strings.Cut(line, ":"); last != nil && (raw[0] == ' ' || raw[0] == '\t') {
			last[len(last)-1] = strings.TrimSpace(last[len(last)-1] + " " + line)
		} else if name = strings.TrimSpace(name); ok {
			m.header.Add(name, strings.TrimSpace(value))
			last = m.header.Values(name)
		}
	}
	length, _ := strconv.ParseUint(m.header.Get("Content-Length"), 10, 64)
	if length > maxBody {
		return m, fmt.Errorf("the server sends a body of over %d bytes", maxBody)
	}
	m.body = make([]byte, length)
	_, err := io.ReadFull(in, m.body)
	return m, err
}

var oneLine = strings.NewReplacer("\r", "", "\n", "", "\x00", "")

// marshal puts CSeq first, where simple servers look for it.
func marshal(first string, header http.Header) []byte {
	out := []byte(oneLine.Replace(first) + "\r\n")
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(header)), func(name string) bool { return strings.EqualFold(name, "CSeq") })
	for _, name := range slices.Insert(names, 0, "CSeq") {
		for _, value := range header[name] {
			out = append(out, oneLine.Replace(name+": "+value)+"\r\n"...)
		}
	}
	return append(out, "\r\n"...)
}

// parameters reads a list such as "unicast; client_port=1-2". Its names are in lower case.
func parameters(list string) map[string]string {
	found := map[string]string{}
	for item := range strings.SplitSeq(list, ";") {
		if name, value, _ := strings.Cut(item, "="); strings.TrimSpace(name) != "" {
			found[strings.ToLower(strings.TrimSpace(name))] = strings.Trim(value, " \t\"")
		}
	}
	return found
}
