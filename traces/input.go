package traces

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"slwcache/pieces"
)

// Format is a way to store a trace.
type Format string

// The formats. PPLive is only read.
const (
	CSV    Format = "csv"
	Oracle Format = "oracleGeneral"
	PPLive Format = "pplive"
)

const (
	maxFiles    = 1024 // read together
	maxWarnings = 20
)

// Options says where Open finds what is no file.
type Options struct {
	Stdin io.Reader // read for the path "-"
}

// requestSource is one file's requests, or several files', in order of time.
type requestSource interface {
	Read(batch []Request) (int, error)
}

// Input is a trace being read from one or more files.
type Input struct {
	files    []*traceFile
	source   requestSource
	channels nameTable
	viewers  nameTable
	format   Format
	sized    bool // some file can give sizes
	warnings []string
	err      error
}

// Open reads files of one format, found from their content, as one trace merged by time.
func Open(paths []string, o Options) (*Input, error) {
	if len(paths) == 0 || len(paths) > maxFiles {
		return nil, fmt.Errorf("a trace takes from 1 to %d files, not %d", maxFiles, len(paths))
	}
	in := &Input{channels: newNameTable("channel", maxTraceChannels), viewers: newNameTable("viewer", maxTraceViewers)}
	sources := make([]requestSource, len(paths))
	for i, path := range paths {
		var err error
		if sources[i], err = in.add(path, o); err != nil {
			in.Close()
			return nil, err
		}
	}
	in.source = mergeSources(sources)
	return in, nil
}

func (in *Input) add(path string, o Options) (requestSource, error) {
	file, err := openTraceFile(path, o.Stdin)
	if err != nil {
		return nil, err
	}
	twice := slices.ContainsFunc(in.files, file.same)
	in.files = append(in.files, file)
	if twice {
		return nil, fmt.Errorf("%s: named twice", file.name)
	}
	source, format, err := in.detect(file)
	if err != nil {
		return nil, err
	}
	if in.format != "" && format != in.format {
		return nil, fmt.Errorf("%s: its format is %s, but that of %s is %s; convert one of them first",
			file.name, format, in.files[0].name, in.format)
	}
	if in.format == Oracle {
		return nil, fmt.Errorf("%s: oracleGeneral files cannot be merged, since each numbers its own channels; "+
			"convert their sources together, or join parts of one trace with cat", file.name)
	}
	in.format = format
	return source, nil
}

// Read implements Reader. An error names the file, the line or record, and the cause.
func (in *Input) Read(batch []Request) (n int, err error) {
	if in.err == nil && len(batch) > 0 {
		n, in.err = in.source.Read(batch)
	}
	return n, in.err
}

// ChannelName implements Names. Channels count from 0, in the order met.
func (in *Input) ChannelName(c pieces.Channel) string { return in.channels.name(uint32(c)) }

// ViewerName implements Names.
func (in *Input) ViewerName(viewer uint32) string { return in.viewers.name(viewer - 1) }

// Format is the format that was found.
func (in *Input) Format() Format { return in.format }

// Progress is the share of the files' bytes read, or -1 if their size is unknown.
// It may be called during a Read.
func (in *Input) Progress() float64 {
	var read, size int64
	for _, file := range in.files {
		if file.info == nil || !file.info.Mode().IsRegular() {
			return -1
		}
		read += file.consumed.Load()
		size += file.info.Size()
	}
	return min(1, float64(read)/float64(max(size, 1)))
}

// Warnings says what was repaired or assumed. It is complete after the last Read.
func (in *Input) Warnings() []string { return in.warnings }

func (in *Input) warn(warning error) {
	if len(in.warnings) < maxWarnings {
		in.warnings = append(in.warnings, warning.Error())
	}
}

// Reads reports whether path is, under any name, one of the files being read.
func (in *Input) Reads(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular() && slices.ContainsFunc(in.files, (&traceFile{info: info}).same)
}

// Close closes the files.
func (in *Input) Close() error {
	var errs []error
	for _, file := range in.files {
		errs = append(errs, file.close())
	}
	in.err = os.ErrClosed
	return errors.Join(errs...)
}
