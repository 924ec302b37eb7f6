package m3u

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"net/url"
	"strings"

	"slwcache/internal/tv"
)

// Links are the addresses that a written list points to.
type Links struct {
	Base   string // what a channel's id follows, such as http://gateway:8080/tv/
	Suffix string // what follows the id, such as /mpegts or /index.m3u8
	Guide  string // the guide's URL, or ""
}

// catchUp has the player ask with Unix seconds, so that its time zone plays no part.
const catchUp = ` catchup="append" catchup-days="1" catchup-source="?utc={utc}&lutc={lutc}"`

// Write writes the list for viewers' players. Nothing of a channel's Address is in it.
func Write(w io.Writer, listings []tv.Listing, to Links) error {
	out := bufio.NewWriter(w)
	attribute := func(name, value string) {
		if value != "" {
			fmt.Fprintf(out, ` %s="%s"`, name, strings.ReplaceAll(oneLine(value), `"`, "'")) // M3U has no escapes
		}
	}
	fmt.Fprint(out, "#EXTM3U")
	attribute("url-tvg", to.Guide)
	attribute("x-tvg-url", to.Guide)
	for _, l := range listings {
		fmt.Fprint(out, "\n#EXTINF:-1")
		attribute("tvg-id", cmp.Or(l.GuideID, l.ID))
		attribute("tvg-name", l.Name)
		attribute("tvg-chno", l.Number)
		attribute("tvg-logo", logoEscapes.Replace(l.Logo))
		attribute("group-title", l.Group)
		if l.Radio {
			attribute("radio", "true")
		}
		name := strings.ReplaceAll(oneLine(l.Name), `="`, "='") // players seek attributes in the whole line
		if _, err := fmt.Fprintf(out, "%s,%s\n%s%s%s", catchUp, name, to.Base, url.PathEscape(l.ID), to.Suffix); err != nil {
			return err
		}
	}
	fmt.Fprintln(out)
	return out.Flush()
}

var logoEscapes = strings.NewReplacer(`"`, "%22", " ", "%20")
