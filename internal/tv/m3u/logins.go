package m3u

import (
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"

	"slwcache/internal/redact"
	"slwcache/internal/tv"
)

// minSecret is the length from which a secret is sought inside other text. A shorter one may be a word.
const minSecret = 6

var loginParameter = regexp.MustCompile(`(?i)user|login|pass|pwd|token|auth|secret|key|sig|session|^(u|p|mac)$`)

// hideLogins takes logins out of all that viewers are shown: a logo that holds one goes, and in text it is starred.
func hideLogins(listings []tv.Listing, location string) {
	var common []string
	if u, err := url.Parse(location); err == nil && u.Host != "" {
		common = secretsOf(u, map[string][]string{})
	}
	folders := map[string][]string{}
	sharing := map[string]int{}
	for _, l := range listings {
		sharing[path.Dir(l.URL.Path)]++
	}
	for i := range listings {
		l := &listings[i]
		own := "" // a folder that one channel has to itself is more likely its name than a login
		if folder := path.Dir(l.URL.Path); sharing[folder] == 1 {
			own = folder
		}
		secrets := append(secretsOf(l.URL, folders), common...)
		for name, values := range l.Header {
			if name == "Cookie" || loginParameter.MatchString(name) && name != "User-Agent" {
				for field := range strings.SplitSeq(values[0], ";") {
					_, value := cutAny(trim(field), "= ")
					secrets = append(secrets, field, value)
				}
			}
		}
		l.Logo = safeLogo(l.Logo, secrets)
		for _, shown := range []*string{&l.Name, &l.Group, &l.GuideID, &l.Number} {
			if strings.Contains(*shown, "://") {
				*shown = redact.URLs(*shown)
			}
			for _, secret := range secrets {
				if len(secret) >= minSecret && (!strings.Contains(own, secret) || slices.Contains(common, secret)) {
					*shown = strings.ReplaceAll(*shown, secret, redact.Mark)
				}
			}
		}
	}
}

// secretsOf returns the parts of a URL that may be a login. Paths are slow to judge, so folders remembers them.
func secretsOf(u *url.URL, folders map[string][]string) (secrets []string) {
	if u.Scheme == "udp" || u.Scheme == "rtp" {
		return nil
	}
	if u.User != nil {
		password, _ := u.User.Password()
		secrets = append(secrets, u.User.Username(), password)
	}
	for name, values := range u.Query() {
		if loginParameter.MatchString(name) {
			secrets = append(secrets, values...)
		}
	}
	folder, file := path.Split(u.Path)
	key := folder + "/" + strings.TrimLeft(file, "0123456789")
	hidden, known := folders[key]
	if !known {
		shown := strings.Split(redact.Rules{}.Path(u.Path), "/")
		for i, e := range strings.Split(folder, "/") {
			if i < len(shown) && shown[i] != e {
				hidden = append(hidden, e)
			}
		}
		folders[key] = hidden
	}
	return append(secrets, hidden...)
}

// safeLogo returns "" for what is no web address, or holds a login.
func safeLogo(logo string, secrets []string) string {
	u, err := url.Parse(logo)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil {
		return ""
	}
	for name := range u.Query() {
		if loginParameter.MatchString(name) {
			return ""
		}
	}
	plain, err := url.PathUnescape(u.RawQuery)
	if err != nil {
		return ""
	}
	plain = u.Path + "/" + strings.NewReplacer("=", "/", "&", "/").Replace(plain) + "/" + u.Fragment + "/"
	for _, secret := range secrets {
		if len(secret) >= minSecret && strings.Contains(plain, secret) || secret != "" && strings.Contains(plain, "/"+secret+"/") {
			return ""
		}
	}
	return logo
}
