package m3u

import (
	"cmp"
	"path"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"slwcache/internal/tv"
)

// assignIDs gives each channel the first that is free of its tvg-id, its name, its name and group, and
// its name and a number. Neither the list's order nor a login decides who gets an id that several want.
func assignIDs(listings []tv.Listing) map[string]int {
	byID := make(map[string]int, len(listings))
	waiting := make([]int, len(listings))
	for i := range waiting {
		waiting[i] = i
	}
	slices.SortFunc(waiting, func(a, b int) int { return cmp.Or(precedence(&listings[a], &listings[b]), a-b) })
	numbers := map[string]int{}
	for _, wish := range []func(*tv.Listing) string{
		func(l *tv.Listing) string { return element(l.GuideID) },
		func(l *tv.Listing) string { return slug(l.Name) },
		func(l *tv.Listing) string { return slug(l.Name + " " + l.Group) },
		func(l *tv.Listing) string {
			for name := cmp.Or(slug(l.Name), "channel"); ; {
				numbers[name]++
				id := name + "~" + strconv.Itoa(numbers[name]+1) // "news-2" would pass for the channel News 2
				if _, taken := byID[id]; !taken {
					return id
				}
			}
		},
	} {
		waiting = slices.DeleteFunc(waiting, func(i int) bool {
			id := wish(&listings[i])
			if _, taken := byID[id]; taken || id == "" {
				return false
			}
			listings[i].ID, byID[id] = id, i
			return true
		})
	}
	return byID
}

// precedence puts "Films" before "Films HD".
func precedence(a, b *tv.Listing) int {
	if c := cmp.Or(len(a.Name)-len(b.Name), strings.Compare(a.Name, b.Name)); c != 0 {
		return c
	}
	return cmp.Or(
		strings.Compare(a.GuideID, b.GuideID), strings.Compare(a.Group, b.Group), strings.Compare(a.Number, b.Number),
		strings.Compare(path.Base(a.URL.Path), path.Base(b.URL.Path)), strings.Compare(a.URL.Host, b.URL.Host),
		strings.Compare(a.URL.Path, b.URL.Path), strings.Compare(a.URL.RawQuery, b.URL.RawQuery),
	)
}

// element makes a tvg-id one element of a path, which no player or proxy will take apart.
func element(id string) string {
	if strings.Trim(id, ".") == "" {
		return ""
	}
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune(`/\?#%;|"`, r) {
			return '-'
		}
		return r
	}, id)
}

// slug makes "tele-campus" of "Télé Campus", and keeps the letters of other scripts.
func slug(name string) string {
	var kept []rune
	for _, r := range norm.NFKD.String(strings.ReplaceAll(name, "+", " plus ")) {
		switch mark := unicode.IsMark(r); {
		case mark && (len(kept) == 0 || kept[len(kept)-1] < unicode.MaxASCII):
		case mark || unicode.IsLetter(r) || unicode.IsDigit(r):
			kept = append(kept, unicode.ToLower(r))
		case len(kept) > 0 && kept[len(kept)-1] != '-':
			kept = append(kept, '-')
		}
	}
	return norm.NFC.String(strings.TrimSuffix(string(kept), "-"))
}
