package share

import (
	"bytes"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/gzip"

	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/manifest"
	"slwcache/internal/web/origin"
	"slwcache/internal/web/server"
)

// minPackedBytes is the shortest manifest that is compressed. One packet takes any that is shorter.
const minPackedBytes = 1024

var digests = []string{"Content-Md5", "Content-Digest", "Repr-Digest", "Digest"}

// text is a manifest as viewers get it: with its URLs mapped, and compressed once the first asks for that. It never changes.
type text struct {
	*manifest.Rewritten
	table  *origin.Table // that it was mapped by
	byHost bool          // it is only for those who know the proxy by one name
	live   bool
	plain  rendering
	packed func() *rendering // nil, or returns nil, if that gains nothing
}

type rendering struct {
	header http.Header
	body   []byte
}

// rewrite maps the URLs of the answer to q. Last, if not nil, is an earlier one to the same request.
func (f *fetcher) rewrite(q *Request, body []byte, last *text) *text {
	t := &text{Rewritten: &manifest.Rewritten{Source: body, Text: body}, table: q.Table()}
	if q.Site.Intercepted() {
		return t
	}
	mapper := q.Mapper()
	r := manifest.Rewriter{Base: q.Upstream(), Map: mapper.Map}
	if last != nil && last.live && last.table == t.table && !last.byHost {
		r.Last = last.Rewritten
	}
	t.Rewritten = r.Rewrite(body)
	t.byHost = mapper.ByHost
	return t
}

// headed completes t with the origin's header. Other bytes than the origin's have a validator of their own.
func (t *text) headed(from http.Header) *text {
	h := from.Clone()
	h.Del("Content-Length")
	if t.Changed() {
		dropFields(h, "Last-Modified")
		h.Set("Etag", `"`+strconv.FormatUint(xxhash.Sum64(t.Text), 16)+`"`)
	}
	t.plain = rendering{h, t.Text}
	if len(t.Text) < minPackedBytes || h["Content-Encoding"] != nil || strings.Contains(strings.Join(h["Cache-Control"], ","), "no-transform") && !variesByEncoding(h) {
		return t
	}
	if !variesByEncoding(h) {
		h.Add("Vary", "Accept-Encoding")
	}
	t.packed = sync.OnceValue(t.pack)
	return t
}

func variesByEncoding(h http.Header) bool {
	return strings.Contains(strings.ToLower(strings.Join(h["Vary"], ",")), "accept-encoding")
}

// dropFields takes fields out of a header, and with them the digests of its body.
func dropFields(h http.Header, names ...string) {
	for _, name := range append(names, digests...) {
		delete(h, name)
	}
}

var packers = sync.Pool{New: func() any {
	w, _ := gzip.NewWriterLevel(nil, 2) // a valid level
	return w
}}

func (t *text) pack() *rendering {
	var out bytes.Buffer
	w, _ := packers.Get().(*gzip.Writer)
	defer packers.Put(w)
	w.Reset(&out)
	if _, err := w.Write(t.Text); err != nil || w.Close() != nil || out.Len() > t.packedRoom() {
		return nil
	}
	h := t.plain.header.Clone()
	weaken(h)
	h.Set("Content-Encoding", "gzip")
	return &rendering{h, bytes.Clone(out.Bytes())}
}

// weaken makes a header fit the same text in another encoding.
func weaken(h http.Header) {
	dropFields(h, "Content-Length")
	if tag := h.Get("Etag"); tag != "" && !strings.HasPrefix(tag, "W/") {
		h.Set("Etag", "W/"+tag)
	}
}

// packedRoom is what is charged for the compressed text, before anyone has asked for it.
func (t *text) packedRoom() int { return len(t.Text) * 3 / 4 }

// cost is the memory that t takes beside its source.
func (t *text) cost() (cost int64) {
	if t == nil {
		return 0
	}
	header := (&httpcache.Response{Header: t.plain.header}).Cost()
	if t.Changed() {
		cost += int64(cap(t.Text))
	}
	if t.packed != nil {
		cost += header + int64(t.packedRoom())
	}
	return cost + header
}

// send answers q, and returns the bytes of body sent. A range is always of the plain text.
func (t *text) send(w http.ResponseWriter, q *Request, age int64) uint64 {
	r, ranged := &t.plain, q.Range != ""
	if t.packed != nil && !ranged && acceptsGzip(q.Header) {
		if packed := t.packed(); packed != nil {
			r = packed
		}
	}
	if ranged || q.Conditional() {
		body := &countedText{Reader: bytes.NewReader(r.body)}
		serveContent(w, q, &Object{Response: httpcache.Response{Header: r.header}}, body, age)
		return body.sent
	}
	server.WriteHeader(w, http.StatusOK, r.header, age, int64(len(r.body)))
	if q.Method == http.MethodHead {
		return 0
	}
	n, _ := w.Write(r.body) // a client that has gone needs no word of it
	return uint64(n)
}

type countedText struct {
	*bytes.Reader
	sent uint64
}

func (c *countedText) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.sent += uint64(n)
	return n, err
}

// acceptsGzip reads Accept-Encoding (RFC 9110, section 12.5.3). Players that send none take none.
func acceptsGzip(h http.Header) (unnamed bool) {
	for _, line := range h["Accept-Encoding"] {
		for item := range strings.SplitSeq(line, ",") {
			name, weight, weighted := strings.Cut(item, ";")
			_, weight, _ = strings.Cut(weight, "=")
			wanted := !weighted || strings.Trim(weight, "0. \t") != ""
			switch name = strings.TrimSpace(name); {
			case strings.EqualFold(name, "gzip"):
				return wanted
			case name == "*":
				unnamed = wanted
			}
		}
	}
	return unnamed
}

// unpack turns an answer in gzip into the plain one. It returns what counts the bytes as they come, or nil if they are plain.
func unpack(resp *http.Response) *wire {
	if resp.Body == http.NoBody {
		return nil
	}
	packed := &wire{ReadCloser: resp.Body}
	if coding := strings.Join(resp.Header["Content-Encoding"], ","); !strings.EqualFold(coding, "gzip") && !strings.EqualFold(coding, "x-gzip") ||
		resp.StatusCode == http.StatusPartialContent {
		return nil
	}
	resp.Header.Del("Content-Encoding")
	weaken(resp.Header)
	// Its checksum proves it whole, as a last chunk does.
	resp.Body, resp.ContentLength, resp.TransferEncoding = &unpacked{packed: packed}, -1, []string{"chunked"}
	return packed
}

// unpacked is a body that came in gzip.
type unpacked struct {
	packed *wire
	plain  *gzip.Reader
}

func (u *unpacked) Read(p []byte) (n int, err error) {
	if u.plain == nil {
		if u.plain, err = gzip.NewReader(u.packed); err != nil {
			return 0, err
		}
	}
	return u.plain.Read(p)
}

func (u *unpacked) Close() error { return u.packed.Close() }

// wire counts what has crossed the uplink.
type wire struct {
	io.ReadCloser
	bytes int64
}

func (w *wire) Read(p []byte) (int, error) {
	n, err := w.ReadCloser.Read(p)
	w.bytes += int64(n)
	return n, err
}

// fetched returns how many bytes a body of some length has taken on the uplink.
func (w *wire) fetched(length int64) uint64 {
	if w != nil {
		length = w.bytes
	}
	return uint64(length)
}
