package traces

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

type requestEncoder interface {
	encode(batch []Request) error
	// finish writes what is left, and gives up once stopped returns an error.
	finish(stopped func() error) error
}

// Writer writes a trace. A file gets its name only when Close succeeds.
type Writer struct {
	name       string
	format     Format
	encoder    requestEncoder
	compressor io.Closer
	file       *os.File
	target     string   // what file is renamed to; "" for a device or pipe
	spool      *os.File // for oracleGeneral that cannot be finished in file
	err        error
}

// formatOf returns the format that a file's name asks for, before any .gz or .zst.
func formatOf(path string) Format {
	name := strings.ToLower(filepath.Base(path))
	switch filepath.Ext(strings.TrimSuffix(name, compressionOf(name))) {
	case ".bin", ".oracle", ".oraclegeneral":
		return Oracle
	}
	return CSV
}

func compressionOf(path string) string {
	switch ext := strings.ToLower(filepath.Ext(path)); ext {
	case ".gz", ".zst", ".zstd":
		return ext
	}
	return ""
}

// Create starts a trace file, compressed if its name ends in .gz or .zst; "-" is
// standard output. The format "" is Oracle for a name that ends in .bin, .oracle
// or .oracleGeneral, and else CSV. End with Close or Abort.
func Create(path string, format Format, names Names) (*Writer, error) {
	if path == "-" {
		return NewWriter(os.Stdout, format, names)
	}
	if in, ok := names.(*Input); ok && in.Reads(path) {
		return nil, fmt.Errorf("%s: it is being read; write to another file", path)
	}
	w := &Writer{name: path, format: cmp.Or(format, formatOf(path))}
	err := w.createFile(path)
	if err == nil {
		err = w.start(w.file, compressionOf(path), names)
	}
	if err != nil {
		return nil, w.fail(err)
	}
	return w, nil
}

// NewWriter writes an uncompressed trace to a stream, which it never closes. The format "" is CSV.
func NewWriter(out io.Writer, format Format, names Names) (*Writer, error) {
	w := &Writer{name: "the trace", format: cmp.Or(format, CSV)}
	if err := w.start(out, "", names); err != nil {
		return nil, w.fail(err)
	}
	return w, nil
}

func (w *Writer) createFile(path string) (err error) {
	old, statErr := os.Stat(path)
	if statErr == nil {
		// This also refuses a folder, and a read-only file that a rename would replace.
		if w.file, err = os.OpenFile(path, os.O_WRONLY, 0); err != nil || !old.Mode().IsRegular() {
			return err
		}
		w.file.Close()
		if path, err = filepath.EvalSymlinks(path); err != nil {
			return err
		}
	}
	partial := filepath.Join(filepath.Dir(path), ".slwcache-"+rand.Text()[:10]+".partial")
	if w.file, err = os.OpenFile(partial, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o666); err != nil {
		return err
	}
	w.target = path
	if statErr == nil {
		_ = w.file.Chmod(old.Mode().Perm()) // not every file system has modes
	}
	return nil
}

func (w *Writer) start(out io.Writer, compression string, names Names) (err error) {
	if compression != "" {
		var compressor io.WriteCloser
		if compression == ".gz" {
			compressor = gzip.NewWriter(out)
		} else if compressor, err = zstd.NewWriter(out, zstd.WithEncoderConcurrency(1)); err != nil {
			return err
		}
		out, w.compressor = compressor, compressor
	}
	switch {
	case w.format == CSV:
		in, ok := names.(*Input)
		w.encoder = &csvEncoder{out: out, names: names, sized: ok && in.sized}
	case w.format != Oracle:
		return fmt.Errorf("the formats that can be written are %s and %s, not %q", CSV, Oracle, w.format)
	case w.target != "" && compression == "":
		w.encoder = newOracleEncoder(w.file, nil)
	default:
		folder := "" // beside the file if there is one: the temporary folder may be memory
		if w.target != "" {
			folder = filepath.Dir(w.target)
		}
		if w.spool, err = os.CreateTemp(folder, ".slwcache-*.partial"); err != nil {
			return fmt.Errorf("make a scratch file: %s", err.Error())
		}
		_ = os.Remove(w.spool.Name()) // where an open file may go, even a broken pipe leaves nothing
		w.encoder = newOracleEncoder(w.spool, out)
	}
	return nil
}

// Format is the format being written.
func (w *Writer) Format() Format { return w.format }

// Write adds requests. CSV has a size column if some request of the first batch has a size.
func (w *Writer) Write(batch []Request) error {
	if w.err != nil {
		return w.err
	}
	if err := w.encoder.encode(batch); err != nil {
		return w.fail(err)
	}
	return nil
}

// Close completes the trace and gives the file its name.
func (w *Writer) Close() error { return w.CloseContext(context.Background()) }

// CloseContext is Close, but aborts when ctx ends: oracleGeneral takes a second pass.
func (w *Writer) CloseContext(ctx context.Context) error {
	if w.err != nil {
		return w.err
	}
	err := w.encoder.finish(ctx.Err)
	if err == nil && w.compressor != nil {
		err = w.compressor.Close()
	}
	if err == nil && w.file != nil {
		err = w.file.Close()
	}
	if err == nil && w.target != "" {
		err = os.Rename(w.file.Name(), w.target)
	}
	if err != nil {
		return w.fail(err)
	}
	w.file = nil
	w.Abort()
	return nil
}

// Abort drops an unfinished file, leaving any older one of its name. After Close it does nothing.
func (w *Writer) Abort() {
	if w.file != nil {
		w.file.Close()
		if w.target != "" {
			os.Remove(w.file.Name())
		}
	}
	if w.spool != nil {
		w.spool.Close()
		os.Remove(w.spool.Name())
	}
	w.file, w.spool = nil, nil
	w.err = cmp.Or(w.err, os.ErrClosed)
}

func (w *Writer) fail(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err // its path is the partial file's
	}
	w.err = fmt.Errorf("write %s: %w", w.name, err)
	w.Abort()
	return w.err
}
