package guide

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"slices"

	"slwcache/internal/tv"
)

// Write writes XMLTV for a list's channels, under the ids that the written list gives them.
// Its times are those that At answers with.
func (g *Guide) Write(w io.Writer, channels []tv.Listing) error {
	l, out := g.current.Load(), bufio.NewWriter(w)
	fmt.Fprint(out, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<!DOCTYPE tv SYSTEM \"xmltv.dtd\">\n<tv generator-info-name=\"slwcache\">\n")
	written := map[string]bool{}
	ours := map[string][]string{} // by the provider's id
	for _, c := range channels {
		id := escape(clean([]byte(cmp.Or(c.GuideID, c.ID))))
		if written[id] {
			continue
		}
		written[id] = true
		fmt.Fprintf(out, `<channel id="%s"><display-name>%s</display-name>`, id, escape(clean([]byte(c.Name))))
		if c.Logo != "" {
			fmt.Fprintf(out, `<icon src="%s"/>`, escape(clean([]byte(c.Logo))))
		}
		fmt.Fprintln(out, "</channel>")
		theirs := l.idOfListed(c, g.options.Names)
		ours[theirs] = append(ours[theirs], id)
	}
	err := l.details.each(func(channel string, p programme, xml string) (err error) {
		s := l.channels[channel]
		i, found := slices.BinarySearchFunc(s, p.start, func(q programme, start int64) int { return cmp.Compare(q.start, start) })
		if !found || s[i].ordinal != p.ordinal { // another that starts with it was kept
			return nil
		}
		for _, id := range ours[channel] {
			_, err = fmt.Fprintf(out, "<programme start=\"%s +0000\" stop=\"%s +0000\" channel=\"%s\">%s</programme>\n",
				utc(s[i].start).Format(timeLayout), utc(s[i].end).Format(timeLayout), id, xml)
		}
		return err
	})
	if err != nil {
		return err
	}
	fmt.Fprintln(out, "</tv>")
	return out.Flush()
}
