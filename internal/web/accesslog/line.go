package accesslog

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"strconv"
	"time"

	"slwcache/internal/redact"
)

const (
	maxFieldBytes = 1024 // before escaping, of each text from the network
	// statusGone is what logs commonly give a request that ended before its reply began.
	statusGone = 499
	// What is kept of an address that may not be logged.
	networkBits4, networkBits6 = 24, 48
)

// Entry is one request, with all that became of it.
type Entry struct {
	Request        *http.Request
	Viewer         netip.Addr
	Reply          *Reply
	Began          time.Time
	Result, Reason string // fixed words, or ""
	Aborted        bool
}

// Hide gives the log what the settings say of secrets, beyond those that it can recognise.
func (l *Log) Hide(secrets redact.Rules) { l.secrets.Store(&secrets) }

// Add queues a line: the combined format, and then result, reason, seconds, host, and whether the reply was whole.
func (l *Log) Add(e Entry) {
	r, reply, secrets := e.Request, e.Reply, l.secrets.Load()
	status, sent, end := cmp.Or(reply.status, http.StatusOK), reply.bytes, "whole"
	if r.Method == http.MethodHead {
		sent = 0 // net/http takes a body, and drops it
	}
	if e.Aborted || reply.failed || r.Method != http.MethodHead && reply.short() {
		status, end = cmp.Or(reply.status, statusGone), "cut"
	}
	line := l.address(e.Viewer).AppendTo(make([]byte, 0, 512))
	line = append(e.Began.AppendFormat(append(line, " - - ["...), "02/Jan/2006:15:04:05 -0700"), "] \""...)
	line = append(escape(line, r.Method), ' ')
	line = append(escape(line, secrets.URL(r.URL.RequestURI())), ' ')
	line = append(escape(line, r.Proto), "\" "...)
	line = append(strconv.AppendInt(line, int64(status), 10), ' ')
	line = append(strconv.AppendInt(line, sent, 10), " \""...)
	line = append(escape(line, secrets.URL(r.Referer())), "\" \""...)
	line = append(escape(line, r.UserAgent()), "\" "...)
	line = append(append(escape(line, e.Result), ' '), cmp.Or(e.Reason, "-")...)
	line = strconv.AppendFloat(append(line, ' '), time.Since(e.Began).Seconds(), 'f', 3, 64)
	line = append(escape(append(line, " \""...), r.Host), "\" "...)
	l.add(append(append(line, end...), '\n'))
}

// address is always one, since the tools that read such logs drop other lines.
func (l *Log) address(viewer netip.Addr) netip.Addr {
	viewer = cmp.Or(viewer.Unmap().WithZone(""), netip.IPv4Unspecified())
	if l.logViewers {
		return viewer
	}
	bits := networkBits6
	if viewer.Is4() {
		bits = networkBits4
	}
	return netip.PrefixFrom(viewer, bits).Masked().Addr()
}

// escape adds text as printable ASCII with no quote, and none as "-".
func escape(line []byte, text string) []byte {
	text = cmp.Or(text, "-")
	for i := range min(len(text), maxFieldBytes) {
		if b := text[i]; b < ' ' || b > '~' || b == '"' || b == '\\' {
			line = fmt.Appendf(line, `\x%02X`, b)
		} else {
			line = append(line, b)
		}
	}
	return line
}
