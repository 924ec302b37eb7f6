package traces

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
)

// The columns, of which the first three are required.
const (
	timeField = iota
	channelField
	pieceField
	viewerField
	sizeField
	fieldKinds
)

const (
	byteOrderMark = "\ufeff"
	csvDelimiters = ",;\t|"
)

var (
	fieldNames   = [fieldKinds]string{"time", "channel", "piece", "viewer", "size"}
	unitsOfField = strings.NewReplacer(" (s)", "", " (seconds)", "", " (bytes)", "")
)

// csvLayout is what a header says.
type csvLayout struct {
	at        [fieldKinds]int // -1 for a column that is not there
	minFields int             // fields that a row must have
	width     int             // fields that a row may fill
	twice     string          // a column that is named more than once
	absent    []string        // required columns that are not named
}

func layoutOf(header [][]byte) csvLayout {
	l := csvLayout{at: [fieldKinds]int{-1, -1, -1, -1, -1}}
	for i, field := range header {
		name := unitsOfField.Replace(strings.ToLower(strings.TrimSpace(string(field))))
		if name != "" {
			l.width = i + 1
		}
		if kind := slices.Index(fieldNames[:], strings.TrimLeft(name, "# ")); kind >= 0 {
			if l.at[kind] >= 0 {
				l.twice = fieldNames[kind]
			}
			l.at[kind], l.minFields = i, i+1
		}
	}
	for kind, name := range fieldNames[:viewerField] {
		if l.at[kind] < 0 {
			l.absent = append(l.absent, name)
		}
	}
	return l
}

// headerSearch is what the lines above the header have shown.
type headerSearch struct {
	declared string   // the delimiter of a sep= line
	titles   [][]byte // every line so far
	nearMiss error
}

// seekHeader takes the lines from the top of a file until one is the header.
func (c *csvReader) seekHeader(line []byte) (bool, error) {
	if found, err := c.takeHeader(line); found || err != nil {
		if err == nil {
			err = c.checkTitles()
		}
		return found, err
	}
	c.search.titles = append(c.search.titles, bytes.Clone(bytes.TrimLeft(line, byteOrderMark)))
	return false, nil
}

// takeHeader adopts the layout and delimiter of line, if it is a header.
func (c *csvReader) takeHeader(line []byte) (bool, error) {
	line = bytes.TrimLeft(line, byteOrderMark)
	if hint := strings.Trim(string(line), `" `); len(hint) > 4 && strings.EqualFold(hint[:4], "sep=") {
		c.search.declared = hint[4:5]
		return false, nil
	}
	for _, delimiter := range []byte(c.search.declared + csvDelimiters) {
		splitter := fieldSplitter{delimiter: delimiter}
		if splitter.split(line) != nil {
			continue
		}
		switch layout := layoutOf(splitter.fields); {
		case len(layout.absent) == 0 && layout.twice != "":
			return false, c.lines.errorf("the header has two columns named %s", layout.twice)
		case len(layout.absent) == 0:
			c.layout, c.delimiter = layout, delimiter
			c.in.sized = c.in.sized || layout.at[sizeField] >= 0
			return true, nil
		case len(layout.absent) < viewerField && len(splitter.fields) > 1 && c.search.nearMiss == nil:
			c.search.nearMiss = c.lines.errorf("the header has no column named %s; it needs time, channel and piece",
				strings.Join(layout.absent, " or "))
		}
	}
	return false, nil
}

// checkTitles refuses to drop a request as if it were a title.
func (c *csvReader) checkTitles() error {
	for i, title := range c.search.titles {
		if c.split(title) != nil || len(c.fields) < c.layout.minFields {
			continue
		}
		_, timeErr := new(timeColumn).parse(c.fields[c.layout.at[timeField]], 0)
		if _, err := parseWhole(c.fields[c.layout.at[pieceField]]); err == nil && timeErr == nil {
			return c.lines.errorAt(i+1, "a request stands above the header, which is on line %d", c.lines.number)
		}
	}
	c.search.titles = nil
	return nil
}

func (c *csvReader) whyNoHeader() error {
	if c.search.nearMiss != nil {
		return c.search.nearMiss
	}
	for i, title := range c.search.titles {
		if len(bytes.TrimSpace(title)) > 0 {
			return c.lines.errorAt(i+1, "not a trace: expected the CSV header time,channel,piece within %d lines, or a PPLive log, but found %.40q",
				maxTitleLines, title)
		}
	}
	return fmt.Errorf("%s: the file is empty", c.lines.name)
}
