package origin

import (
	"path"
	"slices"
	"strings"

	"slwcache/internal/redact"
)

// Lend returns a URL from the answer to q as it can be kept for other viewers, whom Borrow gives it with their own login.
// Personal says that it may still hold something of q's login or cookies, so that it is only for the same playlist and Identity.
func (q *Request) Lend(address string) (lent string, personal bool) {
	known := q.Identity()
	if known == "" && len(q.Site.IgnorePath) == 0 {
		return address, false
	}
	file, query, _ := strings.Cut(address, "?")
	login := q.Site.Login(file)
	if login != "" && login == q.Login {
		folders, marked := strings.Split(file, "/"), strings.Split(q.Site.WithoutLogin(file, anyLogin), "/")
		for i, folder := range marked { // which may lack an edge's name
			if folder == anyLogin {
				folders[len(folders)-len(marked)+i] = anyLogin
			}
		}
		address, login = strings.Join(folders, "/")+address[len(file):], ""
	}
	rest, _, _ := strings.Cut(strings.ReplaceAll(address, anyLogin, redact.Mark), "?")
	if _, below, _ := strings.Cut(strings.TrimPrefix(path.Dir(q.Path()), "/"), "/"); q.Login == "" && len(q.Site.IgnorePath) > 0 {
		known += "/" + below // a login that no pattern names, in a playlist whose segments are shared
	}
	own := strings.FieldsFunc(known, func(r rune) bool { return strings.ContainsRune("/;= ", r) })
	return address, login != "" || Without(query, q.Site.Ignores) != "" || redact.URL(rest) != rest ||
		slices.ContainsFunc(own, func(value string) bool {
			return len(value) > 1 && strings.Contains(rest, value) || strings.Contains(rest, "/"+value+"/")
		})
}

// Borrow puts q's login into a URL from Lend.
func (q *Request) Borrow(address string) string {
	for _, folder := range strings.Split(strings.ReplaceAll(q.Login, `"`, "%22"), "/")[1:] {
		address = strings.Replace(address, anyLogin, folder, 1)
	}
	return strings.ReplaceAll(address, anyLogin, "-")
}

// Identity is the login and the cookies that the origin knows q's viewer by, or "".
func (q *Request) Identity() string {
	if cookies := q.Header["Cookie"]; cookies != nil {
		return q.Login + " " + strings.Join(cookies, ";")
	}
	return q.Login
}
